#!/usr/bin/env bash
# The long set of faults, on real processes: 1,000 on one broker, with replay once paused for two minutes,
# and 2,000 on three brokers, half of them on Kafka 4.4 and half on 3.9.
# Run it as root, or no disk is filled. Arguments go to the tests: -seed 7
set -euo pipefail
faults() { "$(dirname "$0")/test.sh" -v -count 1 -timeout 6h ./internal/systest/faults -faults 500 "$@"; }
faults -run TestFaultsWith -pause 2m "$@"
for version in 4.4.0 3.9.1; do
	faults -run TestFaultsOfACluster -cluster $version "$@"
done
