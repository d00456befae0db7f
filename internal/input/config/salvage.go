package config

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/rtdstune/rtdstune/internal/input/textfile"
)

var (
	stateDirLines   = regexp.MustCompile(`(?im)^[ \t]*(["']?state_dir["']?[ \t]*:(?:[ \t]*(?:#.*)?\r?\n)*.*\n?)`)
	stateDirMention = regexp.MustCompile(`(?im)^[^#\n]*state_dir`)
	hostLines       = regexp.MustCompile(`(?im)^["']?host["']?[ \t]*:.*\n?(?:(?:[ \t#].*)?\n)*`)
)

// SalvageBase is LoadBase for a file that may not even be YAML any more, such as one left in the
// middle of an edit. It then reads the lines of state_dir alone, and those of host if they are sound.
func SalvageBase(path string) (Base, error) {
	base, cause := LoadBase(path)
	if cause == nil {
		return base, nil
	}
	text, err := textfile.ReadFile(path, textfile.Options{MaxBytes: maxFileBytes})
	found := stateDirLines.FindAllSubmatch(text, -1)
	// Falling back on the default folder would report an empty journal in place of the real one.
	if err != nil || len(found) > 1 || len(found) == 0 && (stateDirMention.Match(text) || len(bytes.TrimSpace(text)) == 0) {
		return Base{}, cause
	}
	lines := []byte("version: 1\n")
	if len(found) == 1 {
		lines = slices.Concat(lines, found[0][1], []byte("\n"))
	}
	for _, host := range [][]byte{hostLines.Find(text), nil} {
		var raw baseSection
		if report, err := decodeText(path, slices.Concat(lines, host), &raw, false); err == nil {
			if base := report.base(raw); report.err() == nil {
				return base, nil
			}
		}
	}
	return Base{}, cause
}
