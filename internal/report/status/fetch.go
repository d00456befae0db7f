package status

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

// Fetch asks the daemon that listens at address for its status.
func Fetch(ctx context.Context, address string) (Status, error) {
	const limit, maxBytes = 10 * time.Second, 64 << 20
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	// The address may be any alias of loopback, and the daemon answers to few of those.
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/status", nil)
	if err != nil {
		return Status{}, err
	}
	client := http.Client{
		Timeout: limit,
		Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return Status{}, fmt.Errorf("no daemon answers at %s (%w)\nstart it with 'systemctl start rtdstune' or 'rtdstune run'; if it has stopped, 'journalctl -u rtdstune' says why", address, errors.Unwrap(err))
	}
	defer response.Body.Close()
	var status Status
	if err := json.NewDecoder(io.LimitReader(response.Body, maxBytes)).Decode(&status); err != nil || status.Driver == "" {
		return Status{}, fmt.Errorf("what listens at %s is not an rtdstune daemon (it answered %s)", address, response.Status)
	}
	return status, nil
}
