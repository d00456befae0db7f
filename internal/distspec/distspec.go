// Package distspec reads a service time as the command line spells it, files included.
package distspec

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/rtdstune/rtdstune/calibrate"
	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/table"
	"github.com/rtdstune/rtdstune/internal/textfile"
	"github.com/rtdstune/rtdstune/internal/trace"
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
	file, err := textfile.Open(path, textfile.Options{})
	if err != nil {
		return Service{}, err
	}
	defer file.Close()
	if note := options.Note; note != nil {
		options.Note = func(text string) { note(textfile.Name(path) + ": " + text) }
	}
	var service Service
	if strings.EqualFold(filepath.Ext(path), ".json") {
		service, err = parseProfile(file)
	} else {
		service, err = parse(bufio.NewReader(file), options)
	}
	if err != nil {
		return Service{}, fmt.Errorf("%s: %w", textfile.Name(path), err)
	}
	return service, nil
}

func parse(text *bufio.Reader, options table.Options) (Service, error) {
	head, err := text.Peek(512)
	if err != nil && !errors.Is(err, io.EOF) {
		return Service{}, err
	}
	if bytes.HasPrefix(bytes.TrimSpace(head), []byte("{")) {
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
