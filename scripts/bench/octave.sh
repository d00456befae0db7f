#!/usr/bin/env bash
# Checks M/M/n and mean value analysis against GNU Octave's queueing package, to 1e-9.
set -euo pipefail
cd "$(dirname "$0")/../.."

scripts/need-packages.sh octave octave-queueing
go test -tags bench -count=1 -v ./analytics/internal/crosscheck
