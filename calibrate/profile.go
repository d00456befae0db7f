package calibrate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/atomicfile"
	"github.com/rtdstune/rtdstune/internal/input/textfile"
)

// ProfileVersion is the version of the format that this package writes, and the newest that it reads.
const ProfileVersion = 1

const maxProfileBytes = 4 << 20

// Profile is what calibration learnt about a service. Its JSON form is the file's format.
type Profile struct {
	Version int `json:"version"`
	// Target is the service's URL, without its secrets.
	Target string `json:"target,omitempty"`
	// CPUSource says where CPU time came from: "domain", "cgroup" or "latency".
	CPUSource string `json:"cpu_source,omitempty"`
	Requests  int    `json:"requests,omitempty"`
	// Mean is the CPU time of a request, and MeanLow to MeanHigh its 95% confidence interval.
	Mean     Seconds `json:"mean_seconds"`
	MeanLow  Seconds `json:"mean_low_seconds"`
	MeanHigh Seconds `json:"mean_high_seconds"`
	// Worst is the most that one request was seen to need.
	Worst Seconds `json:"worst_seconds"`
	// IdleCPU is the share of one CPU that the service uses without any request.
	IdleCPU float64 `json:"idle_cpu"`
	// NetworkDelay is the fixed part of latency, in which the service's CPU is not needed.
	NetworkDelay Seconds `json:"network_delay_seconds"`
	// BatchedReplies is true for a service that, like Redis, works through all the requests that
	// are waiting before it answers any of them. That lengthens the tail.
	BatchedReplies bool `json:"batched_replies"`
	// Warnings say how far to trust the profile.
	Warnings []string `json:"warnings,omitempty"`
	// Distribution is the shape of the CPU time. Without it, every request needs Mean.
	Distribution []Part `json:"distribution,omitempty"`
}

// Part is the share of requests that need a given CPU time.
type Part struct {
	Time  Seconds `json:"seconds"`
	Share float64 `json:"share"`
}

// Seconds is a duration that JSON holds as a number of seconds.
type Seconds time.Duration

// Duration returns the same time.
func (s Seconds) Duration() time.Duration { return time.Duration(s) }

// MarshalJSON writes a number of seconds.
func (s Seconds) MarshalJSON() ([]byte, error) { return json.Marshal(float64(s) / 1e9) }

// UnmarshalJSON reads a number of seconds.
func (s *Seconds) UnmarshalJSON(data []byte) error {
	const longest = 1e6
	var seconds float64
	if err := json.Unmarshal(data, &seconds); err != nil || seconds < 0 || seconds > longest {
		return fmt.Errorf("%.40s is not a number of seconds from 0 to %.0f", data, longest)
	}
	*s = Seconds(math.Round(seconds * 1e9))
	return nil
}

// Dist returns the distribution of a request's CPU time, whose mean is Mean. It is valid for any
// profile that this package returned.
func (p Profile) Dist() dsqueue.Dist {
	shape, _ := p.shape() // the zero Dist stretches to a fixed time
	return shape.WithMean(p.Mean.Duration())
}

func (p Profile) shape() (dsqueue.Dist, error) {
	if len(p.Distribution) == 0 {
		return dsqueue.Fixed(p.Mean.Duration()), nil
	}
	parts := make([]dsqueue.Part, len(p.Distribution))
	for i, part := range p.Distribution {
		parts[i] = dsqueue.Part{Time: part.Time.Duration(), Share: part.Share}
	}
	return dsqueue.Mix(parts...)
}

func (p Profile) validate() error {
	if err := checkVersion(p.Version); err != nil {
		return err
	}
	if p.Mean <= 0 {
		return errors.New("mean_seconds is missing or zero")
	}
	if !(p.IdleCPU >= 0) {
		return errors.New("idle_cpu is negative")
	}
	if _, err := p.shape(); err != nil {
		return fmt.Errorf("distribution: %w", err)
	}
	return nil
}

func checkVersion(version int) error {
	switch {
	case version < 1:
		return errors.New(`it has no "version", so it is not a profile from 'rtdstune calibrate'`)
	case version > ProfileVersion:
		return fmt.Errorf("its version is %d, and this rtdstune reads up to %d: upgrade, or calibrate again", version, ProfileVersion)
	}
	return nil
}

// ReadProfile reads and checks the profile at path.
func ReadProfile(path string) (Profile, error) {
	data, err := textfile.ReadFile(path, textfile.Options{MaxBytes: maxProfileBytes, MaxLine: maxProfileBytes})
	if err != nil {
		return Profile{}, err
	}
	profile, err := ParseProfile(data)
	if err != nil {
		return Profile{}, fmt.Errorf("profile %s: %w", textfile.Name(path), err)
	}
	return profile, nil
}

// ParseProfile reads and checks a profile's JSON. It ignores fields that it does not know.
func ParseProfile(data []byte) (Profile, error) {
	// The version comes first: a later format may give a field another type.
	var head struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return Profile{}, placeJSONError(data, err)
	}
	if err := checkVersion(head.Version); err != nil {
		return Profile{}, err
	}
	var profile Profile
	if err := json.Unmarshal(data, &profile); err != nil {
		return Profile{}, placeJSONError(data, err)
	}
	if err := profile.validate(); err != nil {
		return Profile{}, err
	}
	return profile, nil
}

func placeJSONError(data []byte, err error) error {
	line := func(offset int64) int { return 1 + bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n")) }
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON: %w", line(syntax.Offset), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return fmt.Errorf("it is a JSON %s, not an object", mismatch.Value)
		}
		return fmt.Errorf("line %d: %s cannot be a JSON %s", line(mismatch.Offset), mismatch.Field, mismatch.Value)
	}
	return err
}

// Write replaces the file at path. A crash leaves the old profile or the new one, whole.
func (p Profile) Write(path string) error {
	if err := p.validate(); err != nil {
		return fmt.Errorf("profile %s: %w", path, err)
	}
	data, err := json.MarshalIndent(p, "", "  ")
	if err != nil {
		return fmt.Errorf("profile %s: %w", path, err)
	}
	return atomicfile.Write(path, append(data, '\n'), 0o644)
}
