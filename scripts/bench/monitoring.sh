#!/usr/bin/env bash
# The CPU time and size of one scrape and of one status page, for 1, 100 and 1,000 services.
set -euo pipefail
cd "$(dirname "$0")/../.."
go test -tags bench -run '^$' -bench Request -benchtime 2s ./internal/report/status
