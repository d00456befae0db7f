#!/usr/bin/env bash
# usage: package.sh VERSION FOLDER ARCH...
# Writes a .deb and an .rpm for each architecture. VERSION is as git describe gives it.
set -euo pipefail
nfpm=github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.47.0
here=$(cd "$(dirname "$0")" && pwd)
version=$1
mkdir -p "$2"
target=$(cd "$2" && pwd)
shift 2

# Package versions must start with a number and sort in order: v1.2.0-rc1 becomes 1.2.0~rc1, and
# v1.2.0-3-gabc becomes 1.2.0+3.gabc.
if [[ $version =~ ^v?[0-9]+\. ]]; then
  PACKAGE_VERSION=$(sed -E 's/^v//; s/^([0-9.]+)-(alpha|beta|rc)/\1~\2/; s/-/+/; s/-/./g' <<<"$version")
else
  PACKAGE_VERSION=0.0.0+$(git -C "$here" rev-list --count HEAD 2>/dev/null || echo 0).${version//-/.}
fi
export PACKAGE_VERSION PACKAGE_ARCH

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
CGO_ENABLED=0 GOBIN=$work go install -trimpath "$nfpm"
cp "$here"/{after-install,after-upgrade-rpm,before-remove}.sh "$work"
cd "$work"
for PACKAGE_ARCH in "$@"; do
  CGO_ENABLED=0 GOOS=linux GOARCH=$PACKAGE_ARCH \
    go build -C "$here/../.." -trimpath -ldflags "-s -X main.version=$version" -o "$work/rtdstune" ./cmd/rtdstune
  "$here/install.sh" rtdstune root /usr /etc
  for format in deb rpm; do
    ./nfpm package --config "$here/nfpm.yaml" --packager "$format" --target "$target"
  done
done
