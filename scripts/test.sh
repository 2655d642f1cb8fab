#!/usr/bin/env bash
# Runs the tests, and on Debian first installs the programs that they need.
# The tests themselves fetch Kafka, Debezium, Fuseki and Oxigraph, once, into the
# user's cache directory.
#
# Arguments go to go test:  scripts/test.sh -run TestApply ./topology/internal/sink
set -euo pipefail
cd "$(dirname "$0")/.."

have() { command -v "$1" >/dev/null; }

have_postgresql() {
	local config
	for config in /usr/lib/postgresql/*/bin/pg_config pg_config; do
		have "$config" && [ -x "$("$config" --bindir)/initdb" ] &&
			[ -f "$("$config" --sharedir)/extension/citext.control" ] && return
	done
	return 1
}

have_java() {
	[[ $(java -version 2>&1) =~ version\ \"([0-9]+) ]] && ((BASH_REMATCH[1] >= 17))
}

have_chromium() {
	have chromium || have chromium-browser || have google-chrome || [ -d "/Applications/Google Chrome.app" ]
}

list_missing() {
	have_postgresql || echo postgresql postgresql-contrib
	have pgbouncer || have /usr/sbin/pgbouncer || echo pgbouncer
	have_java || echo default-jre-headless
	have mvn || echo maven
	have_chromium || echo chromium
	python3 -c 'import ensurepip, venv' 2>/dev/null || echo python3-venv
}

fail() {
	echo "scripts/test.sh: $*" >&2
	exit 1
}

have go || fail "Go is not installed; go.mod names the version."
missing=$(list_missing | xargs)
if [ -n "$missing" ]; then
	advice="The tests need PostgreSQL 15 or later with contrib, PgBouncer, Java 17 or later, Maven, Chromium and Python 3 with venv."
	have apt-get || fail "$advice Install your system's equivalent of: $missing"
	as_root=(env DEBIAN_FRONTEND=noninteractive)
	if [ "$(id -u)" != 0 ]; then
		have sudo || fail "$advice As root, run: apt-get install $missing"
		as_root=(sudo "${as_root[@]}")
	fi
	echo "Installing $missing" >&2
	"${as_root[@]}" apt-get update -qq || echo "Going on with the package lists as they are." >&2
	# shellcheck disable=SC2086 # a list of words
	"${as_root[@]}" apt-get install -qq -y --no-install-recommends $missing >&2 || fail "$advice Could not install: $missing"
	missing=$(list_missing | xargs)
	[ -z "$missing" ] || fail "$advice Still missing or too old: $missing"
fi

packages=./...
for arg in "$@"; do
	case $arg in ./*) packages= ;; esac
done
# Two packages at a time: most start servers, and some start JVMs.
exec go test -p 2 -timeout 30m $packages "$@"
