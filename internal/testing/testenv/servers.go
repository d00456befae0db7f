package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// StartNginx starts a real nginx of one process. Listen is what follows the address in its listen
// directive, and server the rest of its one server block.
func StartNginx(t testing.TB, listen, server string) Server {
	t.Helper()
	address, folder := FreeAddress(t), t.TempDir()
	settings := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
		http { access_log off; client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
		server { listen %s %s; %s } }`, address, listen, server)
	return StartServer(t, exec.Command(Tool(t, "nginx"), "-p", folder, "-e", "stderr", "-c", writeFile(t, folder, "nginx.conf", []byte(settings))), address)
}

// StartMemcached starts a real memcached of one thread, with any further arguments.
func StartMemcached(t testing.TB, args ...string) Server {
	t.Helper()
	address := FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	// Only root is asked for a user.
	base := []string{"-u", "root", "-l", host, "-p", port, "-U", "0", "-t", "1"}
	return StartServer(t, exec.Command(Tool(t, "memcached"), append(base, args...)...), address)
}

// StartHAProxy starts a real HAProxy that answers every request itself, and returns the URL of its
// metrics page too.
func StartHAProxy(t testing.TB) (server Server, metrics string) {
	t.Helper()
	address, exporter := FreeAddress(t), FreeAddress(t)
	settings := fmt.Sprintf(`global
  nbthread 1
  maxconn 400
defaults
  mode http
  timeout client 1m
frontend metrics
  bind %s
  http-request use-service prometheus-exporter
frontend web
  bind %s
  http-request return status 200
`, exporter, address)
	command := exec.Command(Tool(t, "haproxy"), "-db", "-f", writeFile(t, t.TempDir(), "haproxy.cfg", []byte(settings)))
	return StartServer(t, command, address), "http://" + exporter + "/metrics"
}

func writeFile(t testing.TB, folder, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(folder, name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
