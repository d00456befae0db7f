// Package xenstore reads single values from xenstore, where Xen's tools keep the names of domains
// and pools. The messages are those of Xen's public/io/xs_wire.h.
package xenstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"
)

const (
	typeRead  = 2
	typeError = 16

	headerSize     = 16
	longestPayload = 4096
)

// Paths are the usual ways to xenstore: the daemon's socket, and the kernel's device, which also
// reaches a xenstore that runs in a stub domain.
var Paths = []string{"/var/run/xenstored/socket", "/dev/xen/xenbus"}

type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// Client connects on first use, and again after any failure.
type Client struct {
	// Paths are tried in order.
	Paths []string
	// Limit is the time limit on one read.
	Limit time.Duration

	stream stream
}

// Read returns the value at a path. The error matches fs.ErrNotExist if there is none.
func (c *Client) Read(path string) (string, error) {
	kind, payload, err := c.exchange(path)
	switch {
	case err != nil:
		c.Close()
	case kind == typeRead:
		return payload, nil
	case payload == "ENOENT\x00":
		err = fs.ErrNotExist
	default:
		err = fmt.Errorf("refused with %.40q", strings.TrimSuffix(payload, "\x00"))
	}
	return "", fmt.Errorf("reading %s from xenstore: %w", path, err)
}

func (c *Client) exchange(path string) (kind uint32, payload string, err error) {
	if c.stream == nil {
		if c.stream, err = c.connect(); err != nil {
			return 0, "", err
		}
	}
	if err := c.stream.SetDeadline(time.Now().Add(c.Limit)); err != nil {
		return 0, "", err
	}
	message := make([]byte, headerSize, headerSize+len(path)+1)
	binary.NativeEndian.PutUint32(message, typeRead)
	binary.NativeEndian.PutUint32(message[12:], uint32(len(path)+1))
	if _, err := c.stream.Write(append(append(message, path...), 0)); err != nil {
		return 0, "", err
	}
	return readReply(c.stream)
}

func readReply(r io.Reader) (kind uint32, payload string, err error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, "", err
	}
	kind, length := binary.NativeEndian.Uint32(header[:]), binary.NativeEndian.Uint32(header[12:])
	if kind != typeRead && kind != typeError || length > longestPayload {
		return 0, "", fmt.Errorf("the reply has the type %d and %d bytes", kind, length)
	}
	body := make([]byte, length)
	_, err = io.ReadFull(r, body)
	return kind, string(body), err
}

func (c *Client) connect() (stream, error) {
	var failures []error
	for _, path := range c.Paths {
		opened, err := c.open(path)
		if err == nil {
			return opened, nil
		}
		failures = append(failures, err)
	}
	// Not wrapped: a missing socket must not pass for a missing value.
	return nil, errors.New(strings.ReplaceAll(errors.Join(failures...).Error(), "\n", "; "))
}

func (c *Client) open(path string) (stream, error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&fs.ModeCharDevice != 0 {
		return os.OpenFile(path, os.O_RDWR, 0)
	}
	return net.DialTimeout("unix", path, c.Limit)
}

// Close drops the connection, if there is one.
func (c *Client) Close() {
	if c.stream != nil {
		c.stream.Close()
		c.stream = nil
	}
}
