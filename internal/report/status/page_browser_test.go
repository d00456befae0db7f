package status_test

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func TestPageInChromium(t *testing.T) {
	t.Parallel()
	b := startChromium(t)
	for _, c := range []struct {
		name string
		run  func(*testing.T, *browser)
	}{
		{"a real daemon", testRealDaemon}, {"names stay text", testNamesStayText}, {"widths and colours", testWidthsAndColours},
		{"without JavaScript", testWithoutJavaScript}, {"through a restart", testThroughARestart},
	} {
		t.Run(c.name, func(t *testing.T) {
			b.t, b.complaints = t, nil
			c.run(t, b)
			if len(b.complaints) > 0 {
				t.Errorf("the browser complained: %s", b.complaints)
			}
		})
	}
}

const paused = "/?refresh=off"

func testRealDaemon(t *testing.T, b *browser) {
	n := newNode(t, 2, `
services: [{name: "<script>", domain: "$(x)", slo: [p99=20ms], period: 10ms, queue: shared, SOURCE}]
advice: {mmn: {headroom: 1}}`)
	n.start("<script>", simhost.Spec{Name: "$(x)"}, dsqueue.Fixed(time.Millisecond), func(minute float64) float64 { return 100 + 50*minute })
	n.run(t, 2*time.Minute)
	n.awaitAdvice(t, "vcpus_needed")
	b.open(serve(t, n.Status, healthy), paused)
	service := n.Status().Services[0]
	wantAll(t, evaluate[string](b, "document.body.innerText"), "<script>", "$(x) in Pool-0", string(service.State),
		status.DescribeVCPUs(service.VCPUs), service.LastChange.Reason, n.Status().Advice.Items[0].Sentence)
	if box := evaluate[[2]float64](b, "(r => [r.width, r.height])(document.querySelector('.budget .line').getBoundingClientRect())"); box[0] < 200 || box[1] < 5 {
		t.Errorf("the budget's line measures %v", box)
	}
	if loaded := evaluate[[]string](b, "performance.getEntriesByType('resource').map(r => r.name)"); len(loaded) > 0 {
		t.Errorf("the page loaded %v", loaded)
	}
}

func testNamesStayText(t *testing.T, b *browser) {
	b.open(serveFixed(t, awkwardStatus(awkwardNames...)), paused)
	for _, selector := range []string{"article h2", "article .title + .detail", "#advice dd", "article .advice", ".pool + .pool bdi"} {
		if got := b.texts(selector); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(awkwardNames))) {
			t.Errorf("%s: %q", selector, got)
		}
	}
	for _, name := range awkwardNames[:5] {
		evaluate[bool](b, fmt.Sprintf("document.forms[0].q.value = %q, document.forms[0].submit(), true", name))
		b.await(fmt.Sprintf("new URLSearchParams(location.search).get('q') == %q", name))
		if got := b.texts("article h2, script, img"); !slices.Equal(got, []string{name}) {
			t.Errorf("a search for %s found %q", name, got)
		}
	}
}

func testWidthsAndColours(t *testing.T, b *browser) {
	b.open(serveFixed(t, awkwardStatus("cache", strings.Repeat("long", 60))), paused)
	for _, width := range []int{320, 700, 1000, 1920} {
		b.emulate(width, 1, "light")
		if got := evaluate[int](b, "document.documentElement.scrollWidth"); got > width {
			t.Errorf("at %d pixels the page is %d wide", width, got)
		}
	}
	for _, scheme := range []string{"light", "dark"} {
		b.emulate(1200, 1, scheme)
		red := evaluate[[2]int](b, `(s => [s.color, s.backgroundColor].map(c => +c.match(/\d+/)[0]))(getComputedStyle(document.body))`)
		if contrast := red[1] - red[0]; scheme == "light" && contrast < 150 || scheme == "dark" && contrast > -150 {
			t.Errorf("in %s, text and background have the levels %v", scheme, red)
		}
	}
}

// changingStatus starts with one service in good order, and returns what makes it short.
func changingStatus() (latest func() *status.Status, trouble func()) {
	var current atomic.Pointer[status.Status]
	publish := func(state explain.State) {
		s := sampleStatus(sampleService("cache", state))
		s.IntervalSeconds = 1
		current.Store(s)
	}
	publish(explain.Holding)
	return current.Load, func() { publish(explain.Short) }
}

const showsShort = "document.querySelector('article .state').textContent == 'short'"

func testWithoutJavaScript(t *testing.T, b *browser) {
	b.do("Emulation.setScriptExecutionDisabled", object{"value": true})
	latest, trouble := changingStatus()
	b.open(serve(t, latest, healthy), "/")
	evaluate[bool](b, "window.firstLoad = true")
	trouble()
	b.await("!window.firstLoad && " + showsShort)
	b.do("Emulation.setScriptExecutionDisabled", object{"value": false})
}

func testThroughARestart(_ *testing.T, b *browser) {
	latest, trouble := changingStatus()
	// The port stays ours throughout, and the daemon's absence is a dropped connection.
	var down atomic.Bool
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := status.NewServer(latest, healthy)
	routes := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			panic(http.ErrAbortHandler)
		}
		routes.ServeHTTP(w, r)
	})
	go server.Serve(listener) //nolint:errcheck // It ends with Close.
	defer server.Close()

	b.open(listener.Addr().String(), "/")
	evaluate[bool](b, "window.firstLoad = true")
	down.Store(true)
	b.await("!document.getElementById('lost').hidden")
	trouble()
	down.Store(false)
	b.await("window.firstLoad && document.getElementById('lost').hidden && " + showsShort)
	b.complaints = slices.DeleteFunc(b.complaints, func(complaint string) bool { return strings.Contains(complaint, "net::ERR_") })
}
