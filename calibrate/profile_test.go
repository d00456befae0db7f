package calibrate

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

func TestProfileSurvivesItsFile(t *testing.T) {
	want := Profile{
		Version: ProfileVersion, Mean: Seconds(3900 * us), IdleCPU: 0.01, NetworkDelay: Seconds(123 * us),
		Distribution: []Part{{Seconds(ms), 0.95}, {Seconds(20 * ms), 0.05}},
	}
	path := filepath.Join(t.TempDir(), "profile.json")
	if err := want.Write(path); err != nil {
		t.Fatal(err)
	}
	if err := (Profile{}).Write(path); err == nil {
		t.Error("an empty profile was written")
	}
	got, err := ReadProfile(path)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("read %+v, %v; want %+v", got, err, want)
	}
	if text := got.Dist().String(); text != "mix:2ms@0.95,40ms@0.05" {
		t.Errorf("the shape stretched to the mean is %s", text)
	}
}

func TestProfileSavedOnWindows(t *testing.T) {
	path := filepath.Join(t.TempDir(), "profile.json")
	if err := os.WriteFile(path, []byte("\uFEFF{\"version\": 1,\r\n\"mean_seconds\": 0.005}\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if profile, err := ReadProfile(path); err != nil || profile.Dist().String() != "5ms" {
		t.Errorf("read %+v, %v", profile, err)
	}
}

var badProfiles = map[string]string{
	`{"mean_seconds": 1}`:                 `no "version"`,
	`{"version": 2, "mean_seconds": "x"}`: "its version is 2",
	`{"version": 1}`:                      "mean_seconds is missing",
	`{"version": 1, "mean_seconds": -1}`:  "-1 is not a number of seconds",
	"{\"version\": 1,\n\"idle_cpu\": []}": "line 2: idle_cpu cannot be a JSON array",
	"{\n\n\"version\": 1":                 "line 3 is not valid JSON",
	`[1]`:                                 "not an object",
	`{"version": 1, "mean_seconds": 1, "distribution": [{"seconds": 1, "share": 0.5}]}`: "add up to 0.5",
}

func TestBadProfilesNameTheCause(t *testing.T) {
	for text, want := range badProfiles {
		if _, err := ParseProfile([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", text, err, want)
		}
	}
}

func FuzzParseProfile(f *testing.F) {
	for text := range badProfiles {
		f.Add([]byte(text))
	}
	f.Add([]byte(`{"version": 1, "mean_seconds": 1, "distribution": [{"seconds": 1, "share": 0.5}, {"seconds": 2, "share": 0.5}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		profile, err := ParseProfile(data)
		if err == nil && (profile.Dist().Mean()-profile.Mean.Duration()).Abs() > 1 {
			t.Errorf("the mean is %v, but its distribution's is %v", profile.Mean, profile.Dist().Mean())
		}
	})
}
