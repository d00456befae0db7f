package status_test

import (
	"errors"
	"html"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// pageOf returns the page for a query, or nothing if it cannot be made.
func pageOf(s *status.Status, query string) string {
	recorder := httptest.NewRecorder()
	server := status.NewNamedServer("xen-01", func() *status.Status { return s }, func() error {
		if s.HostError != "" {
			return errors.New(s.HostError)
		}
		return nil
	})
	server.Handler.ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/"+query, nil))
	if recorder.Code != http.StatusOK {
		return ""
	}
	return strings.ReplaceAll(recorder.Body.String(), "\u00a0", " ")
}

// captures returns the pattern's first group at each match.
func captures(pattern, page string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(page, -1) {
		found = append(found, html.UnescapeString(match[1]))
	}
	return found
}

func cardNames(page string) []string { return captures(`<h2><bdi>(.*?)</bdi>`, page) }

func TestPageShowsAServiceAndItsPool(t *testing.T) {
	s := sampleStatus(sampleService("cache", explain.Short))
	s.Services[0].Detail = "it needs 0.4 CPUs"
	text := regexp.MustCompile(`<[^>]*>`).ReplaceAllString(pageOf(s, ""), "")
	wantAll(t, text, "short", "it needs 0.4 CPUs", "p99 ≤ 20 ms", "measured 17 ms", "predicted 18 ms", "Budget 2.5ms/10ms", "30 min ago",
		"Changed 35 s ago from 2ms/10ms: the rate rose", "Pool-0 rtds, 4 CPUs", "needs 0.6", "loans 0.9", "other guests 0.5", "2.9 free after needs", "in use 1",
		"need 0.2", "loan 0.05", "Headroom 1.4x, claimable 12x", "99.99% in time, 100% in the last hour")
	s.Services[0].State, s.Services[0].ClaimableHeadroom = explain.Holding, new(1.2)
	wantAll(t, pageOf(s, ""), "little headroom")
}

func TestVerdict(t *testing.T) {
	spike := func(s *status.Status) { s.Services[0].Objectives[0].MeasuredSeconds = 0.05 }
	for _, c := range []struct {
		want   string
		change func(*status.Status)
	}{
		{"Every objective is held", func(*status.Status) {}},
		{"Every objective is held", spike},
		{"Every objective is held", func(s *status.Status) { s.Services[0].State, s.Services[0].SourceError = explain.Absent, "refused" }},
		{"Every objective can be held", func(s *status.Status) { s.DryRun = true }},
		{"Learning 1 of 2 services", func(s *status.Status) { s.Services[0].State = explain.Learning }},
		{"1 of 2 services needs attention", func(s *status.Status) { s.Services[0].WriteError = "xl failed" }},
		{"1 of 2 services needs attention", func(s *status.Status) {
			spike(s)
			for i := 350; i < 360; i++ {
				s.Services[0].History[i].MeasuredSeconds = 0.05
			}
		}},
		{"2 of 2 services need attention", func(s *status.Status) { s.Services[0].State, s.Services[1].State = explain.Short, explain.Saturated }},
		{"No service is on this host", func(s *status.Status) { s.Services[0].State, s.Services[1].State = explain.Absent, explain.Absent }},
		{"Tuning has stopped", func(s *status.Status) { s.HostError = "xl hangs" }},
		{"Starting", func(s *status.Status) { *s = status.Status{} }},
	} {
		s := manyServices(2)
		c.change(s)
		if got := captures(`<h1[^>]*>(.*)</h1>`, pageOf(s, "")); !slices.Equal(got, []string{c.want}) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestTroubleComesFirstAndAbsenceLast(t *testing.T) {
	s := sampleStatus()
	for _, state := range explain.States {
		s.Services = append(s.Services, sampleService(string(state), state))
		if state == explain.Spinning {
			s.Services[len(s.Services)-1].Priority = 1
		}
	}
	want := strings.Fields("spinning infeasible short untunable saturated unmeasured learning holding absent")
	if got := cardNames(pageOf(s, "")); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAThousandServicesComeAPageAtATime(t *testing.T) {
	s := manyServices(1000)
	s.Services[777].State = explain.Short
	first := pageOf(s, "")
	if names := cardNames(first); len(names) != status.CardsPerPage || names[0] != "s0777" || len(first) > 1<<20 {
		t.Fatalf("the first page has %d bytes and %v", len(first), names)
	}
	for query, want := range map[string]int{
		"?state=short": 1, "?q=S099": 10, "?q=s0123-vm": 1, "?q=nothing": 0, "?state=nonsense": 0,
		"?state=holding&page=99999": 24, "?page=-1": 25, "?page=99999999999999999999999": 25, "?page=x&q=%zz": 25,
	} {
		if page := pageOf(s, query); page == "" || len(cardNames(page)) != want {
			t.Errorf("%s: %d services in %d bytes, want %d", query, len(cardNames(page)), len(page), want)
		}
	}
	var seen []string
	for next := []string{"?q=s01"}; len(next) > 0; {
		page := pageOf(s, next[0])
		seen, next = append(seen, cardNames(page)...), captures(`rel="next" href="(.*?)"`, page)
	}
	if len(seen) != 100 || len(slices.Compact(seen)) != 100 || seen[99] != "s0199" {
		t.Errorf("following the links gave %v", seen)
	}
}

func TestBudgetChart(t *testing.T) {
	s := manyServices(1)
	s.Services[0].History = nil
	// The host could not be read for 30 s, and in the end the cap was lifted.
	for _, point := range [][2]float32{{0, 0.1}, {5, 0.2}, {10, 0.4}, {40, 0.3}, {45, 0.3}, {50, 0}} {
		s.Services[0].History = append(s.Services[0].History, status.Point{UnixSeconds: int64(point[0]), ReservedCPUs: point[1], NeededCPUs: point[1] / 2})
	}
	wantAll(t, pageOf(s, ""), `class="line" d="M0 150h0H100V100H200V0M800 50h0H900V50"`, `class="line" d="M0 175h0H100V150H200V100M800 125h0H900V125"`, "0.4 CPUs", "50 s ago")
}

func TestAnyStatusMakesAPage(t *testing.T) {
	number := rapid.OneOf(rapid.Float64Range(0, 2), rapid.SampledFrom([]float64{0, -1, 1e-12, 1e30, math.Inf(1), math.NaN()}))
	tags := func(page string) int { return strings.Count(page, "<") }
	rapid.Check(t, func(t *rapid.T) {
		name := "x" + rapid.OneOf(rapid.String(), rapid.SampledFrom(awkwardNames)).Draw(t, "name")
		s, plain := awkwardStatus(name), awkwardStatus("plain")
		var history []status.Point
		for range rapid.IntRange(0, 5).Draw(t, "points") {
			value := float32(number.Draw(t, "value"))
			history = append(history, status.Point{UnixSeconds: rapid.Int64Range(0, 99).Draw(t, "at"), Rate: value, ReservedCPUs: value, NeededCPUs: value, UsedCPUs: value, MeasuredSeconds: value})
		}
		s.Services[0].History, plain.Services[0].History = history, history
		page := pageOf(s, "?q="+url.QueryEscape(name))
		if page == "" || tags(page) != tags(pageOf(plain, "?q=plain")) {
			t.Fatalf("the name changed the page's structure:\n%s", page)
		}
		for _, coordinate := range captures(`(-?\d+|NaN|Inf)`, strings.Join(captures(` d="(.*?)"`, page), " ")) {
			if n, err := strconv.Atoi(coordinate); err != nil || n < 0 || n > 1000 {
				t.Fatalf("a path has the coordinate %s", coordinate)
			}
		}
	})
}
