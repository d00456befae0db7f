package main

import "errors"

const (
	exitFailed     = 1
	exitBadInput   = 2
	exitUnmeetable = 3
)

// exitError is an error that chooses the process's exit code.
type exitError struct {
	code  int
	cause error
}

func (e exitError) Error() string { return e.cause.Error() }
func (e exitError) Unwrap() error { return e.cause }

func withExitCode(code int, err error) error {
	if err == nil {
		return nil
	}
	return exitError{code, err}
}

// badInput marks an error in flags, settings or an input file. It returns nil for nil.
func badInput(err error) error { return withExitCode(exitBadInput, err) }

// unmeetable marks an objective that cannot be met, or an unstable queue. It returns nil for nil.
func unmeetable(err error) error { return withExitCode(exitUnmeetable, err) }

func exitCode(err error) int {
	if marked, ok := errors.AsType[exitError](err); ok {
		return marked.code
	}
	return exitBadInput
}
