package xenstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func reply(kind uint32, payload string) []byte {
	header := make([]byte, headerSize)
	binary.NativeEndian.PutUint32(header, kind)
	binary.NativeEndian.PutUint32(header[12:], uint32(len(payload)))
	return append(header, payload...)
}

// serveFaults answers in the way that each path names. The real xenstored is met in the lab.
func serveFaults(conn net.Conn) {
	defer conn.Close()
	for {
		_, path, err := readReply(conn) // A request has the same form.
		answer := map[string][]byte{
			"name\x00": reply(typeRead, "my web"), "missing\x00": reply(typeError, "ENOENT\x00"),
			"secret\x00": reply(typeError, "EACCES\x00"), "nonsense\x00": reply(99, ""),
		}[path]
		if _, _ = conn.Write(answer); err != nil || path == "hang up\x00" {
			return
		}
	}
}

func TestReadRecoversFromEveryFault(t *testing.T) {
	folder := t.TempDir()
	client := Client{Paths: []string{filepath.Join(folder, "absent"), filepath.Join(folder, "socket")}, Limit: time.Minute}
	defer client.Close()
	if _, err := client.Read("name"); err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no xenstore: got %v", err)
	}
	listener, err := net.Listen("unix", client.Paths[1])
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serveFaults(conn)
		}
	}()
	for path, want := range map[string]string{
		"missing": fs.ErrNotExist.Error(), "secret": "EACCES", "nonsense": "type 99", "hang up": io.EOF.Error(), "silence": os.ErrDeadlineExceeded.Error(),
	} {
		if path == "silence" {
			client.Limit = 20 * time.Millisecond
		}
		if _, err := client.Read(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", path, err, want)
		}
		client.Limit = time.Minute
		if name, err := client.Read("name"); name != "my web" || err != nil {
			t.Errorf("after %s: got %q, %v", path, name, err)
		}
	}
}

func FuzzReply(f *testing.F) {
	f.Add(reply(typeRead, "my web"))
	f.Fuzz(func(t *testing.T, message []byte) {
		if _, payload, err := readReply(bytes.NewReader(message)); err == nil && !bytes.HasPrefix(message[headerSize:], []byte(payload)) {
			t.Errorf("%q gave %q", message, payload)
		}
	})
}
