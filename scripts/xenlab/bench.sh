#!/usr/bin/env bash
# Runs the lab's benchmarks, or those whose names match a regular expression.
export LAB_TIMEOUT=${LAB_TIMEOUT:-3600}
exec "$(dirname "$0")/go-tests.sh" Benchmark "$@"
