#!/usr/bin/env bash
# Runs the lab's benchmarks, or those whose names match a regular expression.
set -o pipefail
here=$(dirname "$0")
export LAB_TIMEOUT=${LAB_TIMEOUT:-3600}
"$here/go-tests.sh" Benchmark "$@" | awk -f "$here/contest.awk"
