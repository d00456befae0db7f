// Package distspec reads a service time as the command line spells it, files included.
package distspec

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/rtdstune/rtdstune/calibrate"
	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/input/trace"
)

// Service is a service time, with the calibration profile that gave it, if one did.
type Service struct {
	Dist    dsqueue.Dist
	Profile *calibrate.Profile
}

// Path returns the file that a service time names, if it names one.
func Path(text string) (string, bool) { return strings.CutPrefix(text, "file:") }

// Load reads what dsqueue.ParseDist does, and "file:PATH" with samples or a calibration profile.
func Load(text string, options table.Options) (Service, error) {
	path, isFile := Path(text)
	if !isFile {
		dist, err := dsqueue.ParseDist(text)
		return Service{Dist: dist}, err
	}
	if path == "" {
		return Service{}, errors.New("the service time file: names no file")
	}
	return table.ReadFile(path, options, func(text io.Reader, options table.Options) (Service, error) {
		return parse(text, strings.EqualFold(filepath.Ext(path), ".json"), options)
	})
}

// manyRecords matches JSON that is a list or a record a line, which a profile never is.
var manyRecords = regexp.MustCompile(`^\[|\}\s*\n\s*\{`)

func parse(file io.Reader, namedJSON bool, options table.Options) (Service, error) {
	const headBytes = 64 << 10
	text := bufio.NewReaderSize(file, headBytes)
	head, err := text.Peek(headBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return Service{}, err
	}
	if head = bytes.TrimSpace(head); (namedJSON || bytes.HasPrefix(head, []byte("{"))) && !manyRecords.Match(head) {
		return parseProfile(text)
	}
	samples, err := trace.ParseSamples(text, options)
	if err != nil {
		return Service{}, err
	}
	dist, err := dsqueue.Samples(samples)
	return Service{Dist: dist}, err
}

func parseProfile(text io.Reader) (Service, error) {
	const limit = 16 << 20
	data, err := io.ReadAll(io.LimitReader(text, limit+1))
	if err != nil {
		return Service{}, err
	}
	if len(data) > limit {
		return Service{}, fmt.Errorf("a profile may be at most %d MiB", limit>>20)
	}
	profile, err := calibrate.ParseProfile(data)
	if err != nil {
		return Service{}, err
	}
	return Service{profile.Dist(), &profile}, nil
}
