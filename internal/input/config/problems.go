package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// problems collects what is wrong with a file, so that one run shows it all.
type problems struct {
	path string
	// lines maps keys, such as services[0].period, to their line.
	lines map[string]int
	// overridden lists the keys whose values come from the environment.
	overridden []string
	found      []problem
}

type problem struct {
	line int
	text string
}

func (r *problems) add(key, format string, args ...any) {
	line := 0
	// A key that is missing is reported at the nearest section that is there.
	for place := strings.ToLower(key); line == 0 && place != ""; place = place[:max(0, strings.LastIndexAny(place, ".["))] {
		line = r.lines[place]
	}
	where := r.path
	if slices.Contains(r.overridden, key) {
		where, line = "environment variable "+variableFor(key), 0
	} else if line > 0 {
		where = fmt.Sprintf("%s:%d", r.path, line)
	}
	r.found = append(r.found, problem{line, fmt.Sprintf("%s: %s: %s", where, key, fmt.Sprintf(format, args...))})
}

func (r *problems) err() error {
	const mostShown = 20
	slices.SortStableFunc(r.found, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	var all []error
	for _, p := range r.found[:min(len(r.found), mostShown)] {
		all = append(all, errors.New(p.text))
	}
	if hidden := len(r.found) - mostShown; hidden > 0 {
		all = append(all, fmt.Errorf("and %d more", hidden))
	}
	// A sound line can be at odds with a variable, as a guest's name is with the cgroup driver.
	if len(r.found) > 0 && r.found[len(r.found)-1].line > 0 {
		for _, key := range r.overridden {
			all = append(all, fmt.Errorf("note: the environment variable %s sets %s", variableFor(key), key))
		}
	}
	return errors.Join(all...)
}

// resolve reads a relative path from the folder of the settings file.
func (r *problems) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	resolved, err := filepath.Abs(filepath.Join(filepath.Dir(r.path), path))
	if err != nil {
		return path
	}
	return resolved
}

func oneOf[T ~string](r *problems, key string, value T, choices ...T) bool {
	if !slices.Contains(choices, value) {
		r.add(key, "%q is not one of %q", value, choices)
		return false
	}
	return true
}
