#!/usr/bin/env bash
# Runs at full size the tests that CI runs smaller or not at all: a million of each, NPD through
# both feeds, and NPD with its ontology. Arguments go to go test.
set -euo pipefail
QUADFEED_LONG=1 exec "$(dirname "$0")/test.sh" -v -count 1 -timeout 2h -run 'TestAMillionOfEach|TestNPD' ./internal/systest/faults ./internal/systest/mappings "$@"
