package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

const formatVersion = 2

// errNewerFormat is never treated as damage: the other copy must not be used in its place.
var errNewerFormat = errors.New("it was written by a newer rtdstune")

type storedJournal struct {
	Version int             `json:"version"`
	CRC32   uint32          `json:"crc32"`
	Domains json.RawMessage `json:"domains"`
}

type storedDomain struct {
	UUID      string          `json:"uuid"`
	Name      string          `json:"name"`
	Pool      string          `json:"pool"`
	Scheduler sched.Scheduler `json:"scheduler"`

	Driver    Driver           `json:"driver"`
	AwaySince time.Time        `json:"away_since,omitzero"`
	Originals []storedOriginal `json:"originals"`

	// Version 1 has all of a domain's settings here, whether they were changed or not.
	Weight int          `json:"weight,omitempty"`
	VCPUs  []storedVCPU `json:"vcpus,omitempty"`
}

type storedOriginal struct {
	field
	value
}

type storedVCPU struct {
	Budget    time.Duration `json:"budget_nanoseconds"`
	Period    time.Duration `json:"period_nanoseconds"`
	Extratime bool          `json:"extratime"`
	Affinity  []int         `json:"affinity"`
}

func encode(entries []Entry) ([]byte, error) {
	domains := make([]storedDomain, len(entries))
	for i, e := range entries {
		domains[i] = storedDomain{UUID: e.UUID, Name: e.Name, Pool: e.Pool, Scheduler: e.Scheduler, Driver: e.Driver, AwaySince: e.AwaySince}
		for _, f := range sortedFields(e.originals) {
			domains[i].Originals = append(domains[i].Originals, storedOriginal{f, e.originals[f]})
		}
	}
	compact, err := json.Marshal(domains)
	if err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(storedJournal{formatVersion, crc32.ChecksumIEEE(compact), compact}, "", " ")
	return append(data, '\n'), err
}

func decode(data []byte) (entries map[string]Entry, version int, err error) {
	var stored storedJournal
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, 0, err
	}
	if stored.Version > formatVersion {
		return nil, 0, fmt.Errorf("%w (format %d; this one reads up to %d)", errNewerFormat, stored.Version, formatVersion)
	}
	var compact bytes.Buffer
	if stored.Version < 1 || json.Compact(&compact, stored.Domains) != nil || crc32.ChecksumIEEE(compact.Bytes()) != stored.CRC32 {
		return nil, 0, errors.New("its checksum does not match")
	}
	var domains []storedDomain
	if err := json.Unmarshal(stored.Domains, &domains); err != nil {
		return nil, 0, err
	}
	entries = make(map[string]Entry, len(domains))
	for _, d := range domains {
		whole := sched.Settings{Weight: d.Weight}
		for _, vcpu := range d.VCPUs {
			whole.VCPUs = append(whole.VCPUs, sched.VCPUSettings(vcpu))
		}
		originals := fieldsOf(whole, d.Scheduler)
		for _, original := range d.Originals {
			originals[original.field] = original.value
		}
		entries[d.UUID] = Entry{UUID: d.UUID, Name: d.Name, Pool: d.Pool, Scheduler: d.Scheduler, Driver: d.Driver, AwaySince: d.AwaySince, originals: originals}
	}
	return entries, stored.Version, nil
}
