#!/usr/bin/env bash
# The long set of faults, on real processes: over 2,000, through sync, on one broker and on three.
# Run it as root, or no disk is filled. Arguments go to the tests: -seed 7, or -faults 500 for each feed.
set -euo pipefail
faults() { "$(dirname "$0")/test.sh" -v -count 1 -timeout 6h ./internal/systest/faults "$@"; }
faults -run 'TestFaultsWithSync$' -faults 450 "$@"
faults -run 'TestFaultsWith(Capture|Debezium)$' -faults 600 -pause 2m "$@"
faults -run TestFaultsWithCutsAnd -faults 100 "$@"
for version in 4.4.0 3.9.1; do
	faults -run TestFaultsOfACluster -cluster $version -faults 60 "$@"
done
