#!/usr/bin/env bash
# Runs the tests that depend on PostgreSQL, on each version that CI does not run them all on.
# Arguments go to go test.
#
#   scripts/versions.sh
#   VERSIONS=17 scripts/versions.sh -run Snapshot ./internal/replica
set -euo pipefail
cd "$(dirname "$0")/.."

# What talks to the database, less the benchmark and the suites whose subject is Kafka.
packages=$(go list -f '{{.Dir}} {{.TestImports}} {{.XTestImports}}' ./... |
	awk '/testenv\/(pgtest|streamtest)/ && $1 !~ /\/(bench|faults|kafkatest)$/ { print $1 }')
for arg in "$@"; do
	case $arg in ./*) packages= ;; esac
done

for version in ${VERSIONS:-16 17 18}; do
	scripts/postgresql.sh "$version"
	echo "== PostgreSQL $version"
	# Go's cache of results does not see the variable, and would answer for another version.
	# shellcheck disable=SC2086 # a list of words
	QUADFEED_POSTGRES=$version go test -count 1 -p 2 -timeout 30m $packages "$@"
done
