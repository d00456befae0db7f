package synthetic

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

const get = "GET / HTTP/1.1\r\nHost: x\r\n\r\n"

func start(t *testing.T, service time.Duration, workers int) (address string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- Serve(ctx, listener, Options{Service: dsqueue.Fixed(service), Workers: workers}) }()
	t.Cleanup(func() {
		stop()
		if err := errors.Join(<-ended, listener.Close()); err != nil {
			t.Error(err)
		}
	})
	return listener.Addr().String()
}

func sendRaw(t *testing.T, address, text string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_, _ = io.WriteString(conn, text) // the server may refuse it half-way
	return conn.(*net.TCPConn)
}

func awaitMetric(t *testing.T, address, line string) (text string) {
	testenv.Eventually(t, line, func() bool {
		conn := sendRaw(t, address, "GET /metrics HTTP/1.0\r\n\r\n")
		reply, _ := io.ReadAll(conn)
		text = string(reply)
		return strings.Contains(text, "\n"+line+"\n")
	})
	return text
}

func TestMetricsDoNotQueueOrCount(t *testing.T) {
	address := start(t, time.Hour, 1)
	sendRaw(t, address, get)
	sendRaw(t, address, get)
	awaitMetric(t, address, "rtdstune_requests_in_flight 2")
	if text := awaitMetric(t, address, "rtdstune_requests_received_total 2"); !strings.Contains(text, "rtdstune_request_duration_seconds_count 0\n") {
		t.Errorf("a scrape was counted:\n%s", text)
	}
}

func TestRequestsBurnCPUInOrderOfArrival(t *testing.T) {
	processCPU := func() time.Duration {
		var now unix.Timespec
		if err := unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now); err != nil {
			t.Fatal(err)
		}
		return time.Duration(now.Nano())
	}
	address, before := start(t, 20*ms, 1), processCPU()
	var conns []*net.TCPConn
	for range 8 {
		conns = append(conns, sendRaw(t, address, get))
	}
	if _, err := conns[7].Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	if used := processCPU() - before; used < 120*ms {
		t.Errorf("the last of eight requests of 20 ms was answered after %v of CPU", used)
	}
}

func TestFraming(t *testing.T) {
	address := start(t, time.Microsecond, 3)
	for text, want := range map[string]string{
		get + get + get: "200 200 200",
		"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 50000\r\n\r\n" + strings.Repeat("x", 50000) + get: "200 200",
		"POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n" + get:      "200 200",
		"GET / HTTP/1.0\r\n\r\n" + get:         "200",
		"nonsense\r\n\r\n":                     "400",
		"GET / HT":                             "",
		strings.Repeat("x", maxRequestBytes+1): "413",
	} {
		conn := sendRaw(t, address, text)
		_ = conn.CloseWrite()
		var statuses []string
		for reader := bufio.NewReader(conn); ; {
			response, err := http.ReadResponse(reader, nil)
			if err != nil {
				break
			}
			statuses = append(statuses, response.Status[:3])
			response.Body.Close()
		}
		if got := strings.Join(statuses, " "); got != want {
			t.Errorf("%.60q gets %q, want %q", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(get))
	f.Add([]byte("POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var p parser
		first, size, err := p.parse(data)
		if again, sizeAgain, _ := p.parse(data); again != first || sizeAgain != size || err == nil && (size <= 0 || size > len(data)) {
			t.Errorf("%q gives %+v of %d bytes, then %+v of %d", data, first, size, again, sizeAgain)
		}
	})
}
