package loadgen

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/rtdstune/rtdstune/internal/resp"
)

// Cause is why a request failed. It is empty for one that succeeded.
type Cause string

// The causes of failure.
const (
	// Timeout means that no whole reply came within the time limit.
	Timeout Cause = "timeout"
	// NoConnection means that the request was never written, since a connection could not be made.
	NoConnection Cause = "no_connection"
	// ConnectionLost means that the connection ended before the reply did.
	ConnectionLost Cause = "connection_lost"
	// ErrorReply means a Redis or memcached error, or an HTTP status from 400 up.
	ErrorReply Cause = "error_reply"
	// BadReply means bytes that are not of the target's protocol.
	BadReply Cause = "bad_reply"
	// Dropped means that the request was never written, since too many were waiting already.
	Dropped Cause = "dropped"
	// Interrupted means that the run was stopped before the reply came.
	Interrupted Cause = "interrupted"
)

// causeOf classifies an error in reading a reply.
func causeOf(err error) Cause {
	if err == nil {
		return ""
	}
	if _, ok := errors.AsType[errorReply](err); ok {
		return ErrorReply
	}
	if _, ok := errors.AsType[resp.Error](err); ok {
		return ErrorReply
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return Timeout
	}
	if _, ok := errors.AsType[*net.OpError](err); ok || isClosed(err) {
		return ConnectionLost
	}
	return BadReply
}

func isClosed(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.ErrClosedPipe)
}

// describe puts an error in plain words, without the addresses that the net package adds.
func describe(err error) string {
	message := err.Error()
	replace := func(cause error, words string) string {
		if operation, ok := errors.AsType[*net.OpError](err); ok {
			cause = operation
		}
		return strings.Replace(message, cause.Error(), words, 1)
	}
	errno, isErrno := errors.AsType[syscall.Errno](err)
	switch {
	case isErrno:
		return replace(errno, errno.Error())
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return replace(context.DeadlineExceeded, "no answer in time")
	case errors.Is(err, context.Canceled):
		return "interrupted"
	case errors.Is(err, io.ErrUnexpectedEOF):
		return replace(io.ErrUnexpectedEOF, "the server closed the connection")
	case errors.Is(err, io.EOF):
		return replace(io.EOF, "the server closed the connection")
	}
	return message
}
