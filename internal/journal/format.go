package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

const formatVersion = 1

// errNewerFormat is never treated as damage: the other copy must not be used in its place.
var errNewerFormat = errors.New("it was written by a newer rtdstune")

// The stored types are apart from those in memory, so that the format changes only on purpose.
type storedJournal struct {
	Version int             `json:"version"`
	CRC32   uint32          `json:"crc32"`
	Domains json.RawMessage `json:"domains"`
}

type storedDomain struct {
	UUID      string       `json:"uuid"`
	Name      string       `json:"name"`
	Pool      string       `json:"pool"`
	Scheduler string       `json:"scheduler"`
	Weight    int          `json:"weight"`
	VCPUs     []storedVCPU `json:"vcpus"`
}

type storedVCPU struct {
	Budget    time.Duration `json:"budget_nanoseconds"`
	Period    time.Duration `json:"period_nanoseconds"`
	Extratime bool          `json:"extratime"`
	Affinity  []int         `json:"affinity,omitempty"`
}

func encode(entries []Entry) ([]byte, error) {
	domains := make([]storedDomain, len(entries))
	for i, entry := range entries {
		domains[i] = storedDomain{UUID: entry.UUID, Name: entry.Name, Pool: entry.Pool, Scheduler: string(entry.Scheduler), Weight: entry.Settings.Weight}
		for _, vcpu := range entry.Settings.VCPUs {
			domains[i].VCPUs = append(domains[i].VCPUs, storedVCPU(vcpu))
		}
	}
	compact, err := json.Marshal(domains)
	if err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(storedJournal{formatVersion, crc32.ChecksumIEEE(compact), compact}, "", " ")
	return append(data, '\n'), err
}

func decode(data []byte) ([]Entry, error) {
	var stored storedJournal
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, err
	}
	if stored.Version > formatVersion {
		return nil, fmt.Errorf("%w (format %d; this one reads up to %d)", errNewerFormat, stored.Version, formatVersion)
	}
	var compact bytes.Buffer
	if stored.Version < 1 || json.Compact(&compact, stored.Domains) != nil || crc32.ChecksumIEEE(compact.Bytes()) != stored.CRC32 {
		return nil, errors.New("its checksum does not match")
	}
	var domains []storedDomain
	if err := json.Unmarshal(stored.Domains, &domains); err != nil {
		return nil, err
	}
	entries := make([]Entry, len(domains))
	for i, domain := range domains {
		entries[i] = Entry{UUID: domain.UUID, Name: domain.Name, Pool: domain.Pool, Scheduler: xenctl.Scheduler(domain.Scheduler)}
		entries[i].Settings.Weight = domain.Weight
		for _, vcpu := range domain.VCPUs {
			entries[i].Settings.VCPUs = append(entries[i].Settings.VCPUs, xenctl.VCPUSettings(vcpu))
		}
	}
	return entries, nil
}
