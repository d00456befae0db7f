#!/usr/bin/env bash
# Runs the lab's tests, or those whose names match a regular expression.
exec "$(dirname "$0")/go-tests.sh" Test "$@"
