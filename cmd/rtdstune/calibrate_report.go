package main

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/rtdstune/rtdstune/calibrate"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

type calibrationReport struct {
	calibrate.Result
	// Settings is YAML for the daemon.
	Settings string `json:"settings,omitempty"`
}

func (r calibrationReport) writeText(w io.Writer) {
	show := func(s calibrate.Seconds) string { return units.Duration(s.Duration()) }
	shape := r.Dist()
	fmt.Fprintf(w, "target\t%s\n", r.Target)
	fmt.Fprintf(w, "CPU a request\t%s (95%% confidence: %s to %s; %d requests, by %s)\n", show(r.Mean), show(r.MeanLow), show(r.MeanHigh), r.Requests, r.CPUSource)
	fmt.Fprintf(w, "distribution\tp10 %s, p50 %s, p90 %s, p99 %s, worst %s\n", units.Duration(shape.Quantile(0.1)),
		units.Duration(shape.Quantile(0.5)), units.Duration(shape.Quantile(0.9)), units.Duration(shape.Quantile(0.99)), show(r.Worst))
	if r.CPUSource != "latency" {
		fmt.Fprintf(w, "idle use\t%s of a CPU\n", units.Percent(r.IdleCPU))
	}
	fmt.Fprintf(w, "network delay\t%s\n", show(r.NetworkDelay))
	if r.BatchedReplies {
		fmt.Fprint(w, "replies\tbatched: requests that wait together are answered together\n")
	}
	if check := r.Check; check != nil {
		limit := "no cap"
		if check.Period > 0 {
			limit = fmt.Sprintf("a budget of %s in %s", show(check.Budget), show(check.Period))
		}
		fmt.Fprintf(w, "\nSelf-check: %d requests at %.4g a second, with %s\n\tp50\tp90\tp99\n", check.Requests, check.Rate, limit)
		row := func(name string, p *calibrate.Percentiles) {
			if p == nil {
				fmt.Fprintf(w, "%s\tunstable\n", name)
				return
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", name, show(p.P50), show(p.P90), show(p.P99))
		}
		row("measured", &check.Measured)
		row("predicted", check.Predicted)
		row("paper, mean time", check.ByMean)
		row("paper, worst time", check.ByWorst)
	}
	fmt.Fprintln(w)
	if r.FitsModel && r.Check != nil {
		fmt.Fprintln(w, "The service fits the model.")
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
	if r.Settings != "" {
		fmt.Fprint(w, "\n# Settings for 'rtdstune run --config FILE'\n", r.Settings)
	}
}

// settings returns the daemon's settings for the service, or nothing if there is no objective.
// Go's quoting of a string is also YAML's.
func (f *calibrateFlags) settings(profile calibrate.Profile) string {
	address, err := url.Parse(profile.Target)
	if len(f.objectives) == 0 || err != nil {
		return ""
	}
	absolute := func(path string) string {
		full, _ := filepath.Abs(path)
		return cmp.Or(full, path)
	}
	driver, domain, name, note := f.driver, f.options.Domain, f.options.Domain, ""
	if f.cgroup != "" {
		driver, domain, name = "cgroup", absolute(f.cgroup), filepath.Base(absolute(f.cgroup))
	} else if domain == "" {
		domain, name, note = "my-guest", "my-service", "  # put the guest's name here"
	}
	var objectives []string
	for _, objective := range f.objectives {
		objectives = append(objectives, objective.String())
	}
	var text strings.Builder
	fmt.Fprintf(&text, "host:\n  driver: %s\nservices:\n  - name: %q\n    domain: %q%s\n    slo: [%s]\n", driver, name, domain, note, strings.Join(objectives, ", "))
	if f.out != "" {
		fmt.Fprintf(&text, "    profile: %q\n", absolute(f.out))
	}
	f.writeSource(&text, address, absolute)
	return text.String()
}

func (f *calibrateFlags) writeSource(text *strings.Builder, address *url.URL, absolute func(string) string) {
	switch address.RawQuery = ""; address.Scheme {
	case "http", "https":
		address.Path, address.RawPath = "/metrics", ""
		fmt.Fprintf(text, "    source:\n      prometheus: %q\n      # histogram: NAME  (its latency histogram, if 'rtdstune check' does not find it)\n", address)
	case "memcached", "memcacheds":
		fmt.Fprintf(text, "    source:\n      memcached: %q\n", net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), "11211")))
	default:
		fmt.Fprintf(text, "    source:\n      redis: %q\n", address)
	}
	if f.target.passwordFile != "" {
		fmt.Fprintf(text, "      password_file: %q\n", absolute(f.target.passwordFile))
	}
	files := f.target.target.TLS
	var keys []string
	for _, file := range [][2]string{{"ca", files.CA}, {"cert", files.Certificate}, {"key", files.Key}} {
		if file[1] != "" {
			keys = append(keys, fmt.Sprintf("%s: %q", file[0], absolute(file[1])))
		}
	}
	if files.ServerName != "" || address.Scheme == "memcacheds" {
		keys = append(keys, fmt.Sprintf("server_name: %q", cmp.Or(files.ServerName, address.Hostname())))
	}
	if len(keys) > 0 {
		fmt.Fprintf(text, "      tls: {%s}\n", strings.Join(keys, ", "))
	}
	if strings.Contains(f.target.target.URL, "@") {
		text.WriteString("      # The URL's user and password are left out: put the user back, and give a password_file.\n")
	}
}
