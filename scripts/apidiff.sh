#!/usr/bin/env bash
# Fails if a Go program that compiled against the last release may no longer compile.
set -euo pipefail
cd "$(dirname "$0")/.."

release=8a9d168 # the last release's commit
apidiff_version=v0.0.0-20261121134650-e1094eeca1b5

apidiff=$(go env GOPATH | cut -d: -f1)/bin/apidiff
if [[ $(go version -m "$apidiff" 2>/dev/null) != *"$apidiff_version"* ]]; then
	GOBIN=$(dirname "$apidiff") go install "golang.org/x/exp/cmd/apidiff@$apidiff_version"
fi

if ! git cat-file -e "$release^{commit}"; then
	echo "The last release, commit $release, is not in this clone. Run: git fetch --unshallow" >&2
	exit 1
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/release"
git archive "$release" | tar -x -C "$work/release"

# A package that is new since the release has nothing to break.
packages=$(go list -C "$work/release" -f '{{if ne .Name "main"}}{{.ImportPath}}{{end}}' ./... | grep -Ev '/internal(/|$)')
status=0
for package in $packages; do
	(cd "$work/release" && "$apidiff" -w "$work/api" "$package")
	# apidiff exits with 0 when it finds a break, and with 1 when the package is gone.
	if breaks=$("$apidiff" -incompatible "$work/api" "$package") && [ -z "$breaks" ]; then
		echo "ok  $package"
	else
		printf '%s breaks the API of the release:\n%s\n' "$package" "$breaks" >&2
		status=1
	fi
done
exit $status
