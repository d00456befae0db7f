#!/usr/bin/env bash
# usage: lab-files.sh FOLDER NAMES
# Builds the daemon that DaemonCost is judged against: the last release that could only run xl.
set -euo pipefail
release=8dc92647d1c3
mkdir -p "$1"
[[ $2 == *DaemonCost* ]] || exit 0
source=$(mktemp -d)
trap 'rm -rf "$source"' EXIT
git -C "$(dirname "$0")/.." archive "$release" | tar -xC "$source"
go build -C "$source" -ldflags=-s -o "$1/baseline" ./cmd/rtdstune
