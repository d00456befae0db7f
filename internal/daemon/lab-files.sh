#!/usr/bin/env bash
# usage: lab-files.sh FOLDER NAMES
# Packs this machine's memcached and its libraries as an archive, for the benchmark whose guest runs it.
set -euo pipefail
mkdir -p "$1"
[[ $2 == *Memcached* ]] || exit 0
cd "$(dirname "$0")/../.."
scripts/need-packages.sh memcached
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
program=$(command -v memcached)
install -D -t "$tree/bin" "$program"
for library in $(ldd "$program" | grep -o '/[^ ]*\.so[^ ]*'); do
  install -D "$library" "$tree$library"
done
mkdir -p "$tree/etc"
echo 'root:x:0:0::/:/bin/sh' >"$tree/etc/passwd"
(cd "$tree" && find . -mindepth 1 | cpio -o -H newc --quiet) >"$1/memcached.cpio"
