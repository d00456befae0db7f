package calibrate

import (
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
	"github.com/rtdstune/rtdstune/loadgen"
)

func TestProfileSaysWhenItIsOfARedirect(t *testing.T) {
	site := "http://" + testenv.StartNginx(t, "http2", "return 301 /shop/;").Address
	for url, redirects := range map[string]bool{site + "/shop": true, "memcached://" + testenv.StartMemcached(t).Address: false} {
		client, err := loadgen.NewClient(loadgen.Target{URL: url, HTTP: loadgen.HTTPRequest{HTTP2: redirects}})
		if err != nil {
			t.Fatal(err)
		}
		result, err := Run(t.Context(), client, Options{Duration: 2 * time.Second, MaxRate: 200})
		if err != nil || result.Mean <= 0 || strings.Contains(strings.Join(result.Warnings, "\n"), "HTTP 301 to "+site+"/shop/") != redirects {
			t.Errorf("%s: %v, with the warnings %q", url, err, result.Warnings)
		}
	}
}
