//go:build !linux

package synthetic

import (
	"context"
	"errors"
	"net"
)

// Serve needs Linux.
func Serve(context.Context, *net.TCPListener, Options) error {
	return errors.New("the synthetic server runs only on Linux")
}
