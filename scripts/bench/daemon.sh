#!/usr/bin/env bash
# Measures the daemon's own cost at 1,000 and 10,000 services, then tunes real servers in cgroups, which
# needs root. An argument picks benchmarks by a regular expression.
set -euo pipefail
cd "$(dirname "$0")/../.."
scripts/need-packages.sh redis-server nginx memcached haproxy
make -s build
PATH=$PWD/bin:$PATH go test -tags bench -timeout 30m -run '^$' -bench "${1:-.}" -benchtime 1x -v ./internal/daemon
