#!/usr/bin/env bash
# Measures loadgen on loopback: through a stall, for the spacing of its requests, and beside vegeta
# and redis-benchmark. Then calibrates `serve` in cgroups, which needs root.
# An argument picks benchmarks by a regular expression.
set -euo pipefail
cd "$(dirname "$0")/../.."
scripts/need-packages.sh redis-server redis-tools

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
CGO_ENABLED=0 go build -o "$tools/rtdstune" ./cmd/rtdstune
GOBIN=$tools go install github.com/tsenart/vegeta/v12@v12.13.0
PATH=$tools:$PATH go test -tags bench -p 1 -v -timeout 1h -run '^$' -bench "${1:-.}" -benchtime 1x ./loadgen ./calibrate
