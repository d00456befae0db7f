#!/usr/bin/env bash
# Puts the .deb, for this folder's lab test, into the folder given.
set -euo pipefail
cd "$(dirname "$0")/../.."
make -s build
scripts/package/package.sh lab "$1" amd64 >/dev/null
