#!/usr/bin/env bash
# Installs major versions of PostgreSQL from conda-forge, where the tests look
# for them. It needs micromamba, and leaves alone what is there already.
#
#   scripts/postgresql.sh 18
set -euo pipefail

if [ "$(id -u)" = 0 ]; then
	# Root's servers run as "nobody", who cannot enter root's home, and these builds cannot be moved.
	cache=/var/cache
elif [ "$(uname)" = Darwin ]; then
	cache=$HOME/Library/Caches
else
	cache=${XDG_CACHE_HOME:-$HOME/.cache}
fi

umask 022
for version in "${@:?name a major version, such as 18}"; do
	home=$cache/quadfeed/postgresql-$version
	[ -f "$home/complete" ] && continue
	if ! command -v micromamba >/dev/null; then
		echo "scripts/postgresql.sh: install micromamba first, or PostgreSQL $version from your system's packages." >&2
		exit 1
	fi
	echo "Installing PostgreSQL $version into $home" >&2
	rm -rf "$home"
	micromamba create -q -y -p "$home" -c conda-forge "postgresql=$version" >&2
	touch "$home/complete"
done
