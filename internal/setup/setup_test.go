package setup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
	"github.com/rtdstune/rtdstune/xenctl"
)

// simulated returns options for a Xen host of which nothing is known but its guests' names.
func simulated(folder string, names ...string) Options {
	host := simhost.New(2)
	host.Start(simhost.Spec{Name: "Domain-0", Control: true})
	for _, name := range names {
		host.Start(simhost.Spec{Name: name})
	}
	return Options{
		Host: config.Host{XL: filepath.Join(folder, "no-xl")}, Root: folder, Watch: time.Millisecond,
		OpenHost: func(config.Host, []string) (xenctl.Host, error) { return host, nil },
	}
}

// drafted returns the settings as the daemon reads them, their text, and what the operator was told.
func drafted(t rapid.TB, folder string, options Options) (settings config.Settings, text, said string) {
	t.Helper()
	var out strings.Builder
	options.Out = &out
	file, err := Draft(context.Background(), options)
	path := filepath.Join(folder, "settings.yaml")
	if err = errors.Join(err, os.WriteFile(path, file, 0o600)); err == nil {
		settings, err = config.Load(path)
	}
	if err != nil {
		t.Fatalf("%v\n%s\n%s", err, &out, file)
	}
	return settings, string(file), out.String()
}

func TestEveryGuestIsNamedHoweverOddItsName(t *testing.T) {
	folder := t.TempDir()
	odd := rapid.SampledFrom([]string{"my web", "007", "null", "~", "-h", "$(x)", "a: b", "#1", "it's", `"q"`, `a\b`, "[x]", "*", "a\nb: c", "\x1b[2J", " x ", "東京", "\u2028"})
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfNDistinct(rapid.OneOf(odd, rapid.StringN(1, 12, -1)), 2, 5, rapid.ID).Draw(t, "names")
		options := simulated(folder, names...)
		if settings, _, said := drafted(t, folder, options); !slices.Equal(settings.Domains(), names) || strings.Contains(said, "\x1b") {
			t.Fatalf("the settings name %q after %q", settings.Domains(), said)
		}
		// The others are then in comments.
		options.Services, options.Background = names[:1], names[1:2]
		if settings, _, _ := drafted(t, folder, options); !slices.Equal(settings.Domains(), names[:2]) {
			t.Fatalf("the settings name %q", settings.Domains())
		}
	})
}

func TestGuestsThatShareANameGoByUUID(t *testing.T) {
	settings, text, _ := drafted(t, t.TempDir(), simulated(t.TempDir(), "twin", "twin", "\xff"))
	if domains := settings.Domains(); len(domains) != 3 || strings.Count(strings.Join(domains, " "), "00000000-") != 3 || !strings.Contains(text, `"twin"`) {
		t.Errorf("got:\n%s", text)
	}
}

func TestBadChoices(t *testing.T) {
	for want, change := range map[string]func(*Options){
		`no guest "nope"`:        func(o *Options) { o.Services = []string{"nope"} },
		`no guest "Domain-0"`:    func(o *Options) { o.Background = []string{"Domain-0"} },
		"stands for 2 guests":    func(o *Options) { o.Services = []string{"twin"} },
		"cannot be both":         func(o *Options) { o.Services, o.Background = []string{"web"}, []string{"web"} },
		`"a/24" is not an addre`: func(o *Options) { o.Addresses = map[string]string{"web": "a/24"} },
		"the input ended":        func(o *Options) { o.Answers = strings.NewReader("9\n") },
	} {
		options := simulated(t.TempDir(), "web", "twin", "twin")
		options.Out = new(strings.Builder)
		change(&options)
		_, err := Draft(t.Context(), options)
		if _, isChoice := errors.AsType[ChoiceError](err); !isChoice || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestQuestionsFindRealServers(t *testing.T) {
	servers := []testenv.Server{testenv.StartRedis(t), testenv.StartMemcached(t), testenv.StartNginx(t, "", "location = /nginx_status { stub_status; }"), testenv.StartRedis(t, "--requirepass", "x")}
	options := simulated(t.TempDir(), "cache", "sessions", "edge", "locked", "batch job", "other")
	answers := "7\n1, 2 3 locked\n1\nbatch job\nnot an address\n"
	for _, server := range servers {
		answers += server.Address + "\n"
	}
	options.Answers = strings.NewReader(answers + "fast\np99=5ms, p50=1ms\n\n\n\n")
	settings, text, said := drafted(t, t.TempDir(), options)
	sources := settings.Sources
	if sources["cache"].Redis == nil || sources["sessions"].Memcached == nil || sources["edge"].Nginx == nil || sources["locked"].CPUTime == nil ||
		!slices.Equal(settings.Tuner.Background, []string{"batch job"}) || fmt.Sprint(settings.Tuner.Services[0].Objectives) != "[p99=5ms p50=1ms]" ||
		!strings.Contains(text, "#   other used") || !strings.Contains(text, "password") {
		t.Errorf("got:\n%s\n%s", said, text)
	}
}

// keepBusy sends Redis some hundreds of requests a second until the test ends.
func keepBusy(t *testing.T, address string) {
	client := redis.NewClient(&redis.Options{Addr: address})
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ; t.Context().Err() == nil; time.Sleep(time.Millisecond) {
			client.Incr(t.Context(), "count")
		}
	}()
	t.Cleanup(func() {
		<-done
		client.Close()
	})
}

func TestRedisInACgroupIsFoundAndSized(t *testing.T) {
	server := testenv.StartRedis(t)
	group := testenv.Confine(t, server, 0, 0)
	keepBusy(t, server.Address)
	settings, text, said := drafted(t, t.TempDir(), Options{
		Host: config.Host{Driver: config.Cgroup}, Root: "/", Services: []string{filepath.Base(group)}, Watch: time.Second,
		OpenHost: func(_ config.Host, folders []string) (xenctl.Host, error) {
			return xenctl.OpenCgroups(slices.DeleteFunc(folders, func(folder string) bool { return folder != group }))
		},
	})
	source := settings.Sources[filepath.Base(group)].Redis
	if source == nil || string(source.URL) != "redis://"+server.Address || !slices.Equal(settings.Domains(), []string{group}) ||
		!strings.Contains(said, "for p99=20ms") || !strings.Contains(text, "requests a second") {
		t.Errorf("got:\n%s\n%s", said, text)
	}
}

func TestAGuestThatWasNotPickedIsNotConnectedTo(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	var connections atomic.Int32
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			connections.Add(1)
			conn.Close()
		}
	}()
	g := &guest{role: service, address: listener.Addr().String()}
	d := &draft{Options: Options{Out: new(strings.Builder)}, guests: []*guest{g}}
	for _, g.picked = range []bool{false, true} {
		if err := d.findSources(t.Context()); err != nil || connections.Load() > 0 != g.picked {
			t.Errorf("picked: %v, connections: %d, error: %v", g.picked, connections.Load(), err)
		}
	}
}
