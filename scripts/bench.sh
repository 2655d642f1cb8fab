#!/usr/bin/env bash
# Measures quadfeed on real PostgreSQL, Kafka and Debezium, and prints a table
# of ratios. It needs Linux, a quiet machine, and the programs that
# scripts/test.sh installs. Ontop also needs a JDK, and the baseline needs the
# repository's history. Kafka, Debezium, the stores, Morph-KGC and Ontop are
# fetched once, into the user's cache directory.
#
#   scripts/bench.sh                        the whole table
#   scripts/bench.sh -list                  the steps and the flags
#   scripts/bench.sh -only drain,delay -repeats 5 -profiles /tmp/profiles
#   scripts/bench.sh -serve small           loaded servers, and commands that use them
#
# It fails if a step fails, as when an output is not the view. A missed target
# is only reported.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

if [ "$(uname)" != Linux ]; then
	echo "scripts/bench.sh: it reads CPU time and memory from /proc, so it needs Linux." >&2
	exit 1
fi
case ${1:-} in -h | --help) set -- -list ;; esac

# The program runs without go test, which would hold back signals and change the directory.
program=$(mktemp)
trap 'rm -f "$program"' EXIT
go -C "$root" test -c -o "$program" ./internal/bench
"$program" -test.run '^$' -test.bench '^BenchmarkTable$' -test.benchtime 1x -test.v "$@"

# The whole run ends with the cost of the triggers, which need no Kafka.
if [ $# -eq 0 ]; then
	go -C "$root" test ./internal/trigger -run '^$' -bench . -count 3
fi
