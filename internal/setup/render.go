package setup

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/rtdstune/rtdstune/internal/input/config"
)

var plainWord = regexp.MustCompile(`^[\w/]([\w./:@=-]*[\w/])?$`)

// scalar writes text so that YAML reads it back the same, and a person can still find it.
func scalar(text string) string {
	switch {
	case plainWord.MatchString(text) && !strings.EqualFold(text, "null"):
		return text
	case strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }):
		return strconv.Quote(text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// comment keeps text on its line, and within the characters that YAML allows.
func comment(text string) string {
	return "# " + strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}

func (d *draft) render() []byte {
	var file bytes.Buffer
	line := func(format string, args ...any) { fmt.Fprintf(&file, format+"\n", args...) }
	line("# Settings for rtdstune, as 'rtdstune init' drafted them. The manual's settings.md has every key.")
	line("# 'rtdstune check' tests them, and 'systemctl reload rtdstune' applies a change.")
	line("version: 1\n\nhost:\n  driver: %s", d.Host.Driver)
	if d.Host.XL != "" && d.Host.Driver != config.Cgroup {
		line("  xl: %s", scalar(d.Host.XL))
	}
	if d.Host.URI != "" {
		line("  uri: %s", scalar(d.Host.URI))
	}
	line("\n# p99=20ms means that 99%% of requests take at most 20 ms. When CPU is short, the higher priority wins.\nservices:")
	for _, g := range d.having(service) {
		g.render(line)
	}
	line("# These run only on the CPU that the services leave.")
	if len(d.having(background)) == 0 {
		line("# background: [NAME]")
	} else {
		line("background:")
	}
	for _, g := range d.having(background) {
		line("  - %s", scalar(g.setting))
	}
	if len(d.having(untouched)) > 0 {
		line("\n# These are not named above, so they are never changed:")
	}
	for _, g := range d.having(untouched) {
		line("%s", comment(strings.TrimRight(fmt.Sprintf("  %s used %.2f CPUs. %s", scalar(g.setting), g.use, g.obstacle), " ")))
	}
	return file.Bytes()
}

func (g *guest) render(line func(format string, args ...any)) {
	for _, note := range g.notes {
		line("  %s", comment(note))
	}
	line("  - domain: %s", scalar(g.setting))
	if g.name != g.setting {
		line("    name: %s", scalar(g.name))
	}
	var objectives []string
	for _, objective := range g.objectives {
		objectives = append(objectives, objective.String())
	}
	line("    slo: [%s]\n    priority: 0\n    source:", strings.Join(objectives, ", "))
	if g.source != nil {
		line("      %s: %s\n", g.source.key, scalar(g.source.value))
		return
	}
	line("      # This is a guess. A redis, prometheus, nginx or memcached source would count its real requests.")
	line("      cpu_time: true\n      service_time: 1ms\n")
}
