package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func withSource(source, more string) string {
	return fmt.Sprintf("services:\n  - {domain: a, slo: p99=20ms, source: {%s}%s}\n", source, more)
}

func TestEachKindOfSource(t *testing.T) {
	pem := testenv.NewCertificates(t)
	folder := filepath.Dir(pem.CA)
	if err := os.WriteFile(filepath.Join(folder, "a.json"), []byte(`{"version": 1, "mean_seconds": 0.003}`), 0o600); err != nil {
		t.Fatal(err)
	}
	read := func(source, more string) Source {
		return load(t, write(t, folder, withSource(source, more))).Sources["a"]
	}
	if got := read("nginx: 'https://a/status', tls: {ca: authority.crt, cert: client.crt, key: client.key}", "").Nginx.TLS; got.CA != pem.CA || got.Key != pem.ClientKey {
		t.Errorf("got %+v", got)
	}
	if plain, secure := read("memcached: 'a:11211'", "").Memcached, read("memcached: 'a:11211', tls: {}", "").Memcached; plain.TLS != nil || secure.TLS == nil {
		t.Errorf("got %+v and %+v", plain, secure)
	}
	if got := read("prometheus: 'http://a/', unit: ms, match: ['path!~/h.*']", "").Prometheus; got.Unit != time.Millisecond || len(got.Objectives) != 1 {
		t.Errorf("got %+v", got)
	}
	for source, want := range map[string]time.Duration{"cpu_time: true": 3 * time.Millisecond, "cpu_time: true, service_time: 2ms": 2 * time.Millisecond} {
		if got := read(source, ", profile: a.json").CPUTime.ServiceTime; got != want {
			t.Errorf("%s gives %v", source, got)
		}
	}
}

func TestMistakesInASourceAreNamed(t *testing.T) {
	for source, want := range map[string]string{
		"cpu_time: true":                              "source.service_time: give the mean CPU time",
		"nginx: 'http://a/', service_time: 1ms":       "source.service_time: it belongs to a cpu_time source",
		"nginx: 'http://a/', memcached: 'a:1'":        "source: give either",
		"nginx: 'http://a/', tls: {server_name: b}":   "source.nginx: tls is set, so the URL must start with https://",
		"nginx: 'https://a/', tls: {ca: absent.crt}":  "source.tls: certificate authority:",
		"nginx: 'https://a/', tls: {cert: alone.crt}": "source.tls: a client certificate and its key",
		"nginx: 'https://a/', tls: {colour: red}":     "source.tls.colour: unknown key",
		"memcached: a": "source.memcached: it is not an address",
		"prometheus: 'http://a/', unit: fortnights": `source.unit: "fortnights" is not a unit`,
		"prometheus: 'http://a/', match: ['a=~(']":  "source.match:",
	} {
		if _, err := Load(write(t, t.TempDir(), withSource(source, ""))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}
