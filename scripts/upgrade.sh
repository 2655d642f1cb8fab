#!/bin/sh
# Builds an earlier release from this repository's history, and upgrades a feed from it in a rolling restart.
#
#   scripts/upgrade.sh [COMMIT]
set -eu
cd "$(dirname "$0")/.."
dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT
git archive "${1:-8a9d168}" | tar -x -C "$dir"
(cd "$dir" && CGO_ENABLED=0 go build -o old-quadfeed ./cmd/quadfeed)
go test -count=1 -v -run TestRollingRestartFromARelease ./internal/systest/stream -release "$dir/old-quadfeed"
