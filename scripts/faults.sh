#!/usr/bin/env bash
# The long set of faults: over 1,000, on real processes, with replay once paused for two minutes.
# It takes about 20 minutes. Run it as root, or no disk is filled. Arguments go to the test: -seed 7
set -euo pipefail
exec "$(dirname "$0")/test.sh" -v -count 1 -timeout 3h -run TestFaults ./internal/systest/faults -faults 500 -pause 2m "$@"
