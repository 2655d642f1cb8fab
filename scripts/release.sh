#!/usr/bin/env bash
# Builds release archives and their checksums in dist/, or in $DIST.
#
#   scripts/release.sh v1.2.0                for Linux, macOS and Windows
#   scripts/release.sh v1.2.0 linux/amd64    for the platforms named
set -euo pipefail

if [[ ! ${1:-} =~ ^[A-Za-z0-9][A-Za-z0-9.+-]*$ ]]; then
	echo "usage: scripts/release.sh VERSION [OS/ARCH ...]" >&2
	exit 2
fi
version=$1
shift
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${DIST:=$root/dist}"
dist=$(cd "$DIST" && pwd)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
cd "$root"

for platform in "$@"; do
	os=${platform%/*} arch=${platform#*/}
	name=quadfeed_${version}_${os}_$arch
	mkdir "$stage/$name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$stage/$name/" ./cmd/quadfeed
	cp -R LICENSE docs "$stage/$name/"
	find . -maxdepth 1 -name '*.md' -exec cp {} "$stage/$name/" \;
	if [ "$os" = windows ]; then
		archive=$name.zip
		rm -f "$dist/$archive"
		(cd "$stage" && python3 -m zipfile -c "$dist/$archive" "$name")
	else
		archive=$name.tar.gz
		tar -C "$stage" -czf "$dist/$archive" "$name"
	fi
	echo "$dist/$archive"
done

cd "$dist"
checksum=(sha256sum)
command -v sha256sum >/dev/null || checksum=(shasum -a 256)
"${checksum[@]}" "quadfeed_${version}_"* >"quadfeed_$version.sha256"
