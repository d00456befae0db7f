//go:build !linux

package loadgen

import "net"

func quieten(conn net.Conn) net.Conn { return conn }
