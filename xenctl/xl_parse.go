package xenctl

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// xl has only tables for people. A name may hold anything and pushes the other columns along, so
// rows are matched from their right end. The digit counts keep every number within an int.
var (
	domainRow = regexp.MustCompile(`^(.*?) +(\d{1,5}) +\d+ +(\d{1,5}) +([-r][-b][-p][-s].[-d]) +[\d.]+ ([0-9a-f-]{36}) (.*)$`)
	vcpuRow   = regexp.MustCompile(` (\d{1,5}) +(\d{1,5}) +(-|\d+) +([-r][-b][-p]) +(\d{1,9})\.(\d) +(\S+) / \S+$`)
	rtdsRow   = regexp.MustCompile(` (\d{1,5}) +(\d{1,5}) +(\d{1,10}) +(\d{1,10}) +(yes|no)$`)
	shareRow  = regexp.MustCompile(` (\d{1,5}) +(\d{1,5}) +(\d{1,5})$`)
	poolRow   = regexp.MustCompile(`^(.*?)[ \d]{2}\d +(\S+) +[yn] +\d+$`)
)

var errCutShort = errors.New("xl's output is cut short")

// tableLines returns the lines below a table's first.
func tableLines(output string) ([]string, error) {
	text, whole := strings.CutSuffix(output, "\n")
	if !whole {
		return nil, errCutShort
	}
	return strings.Split(text, "\n")[1:], nil
}

// tableRows returns the fields of the lines that match. The rest are headings and pieces of names;
// a missing row is caught when the tables are joined.
func tableRows(output string, row *regexp.Regexp) ([][]string, error) {
	lines, err := tableLines(output)
	var rows [][]string
	for _, line := range lines {
		if match := row.FindStringSubmatch(line); match != nil {
			rows = append(rows, match[1:])
		}
	}
	return rows, err
}

// number converts digits that a row's pattern has matched.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// listedDomain is a row of `xl list -v -c`.
type listedDomain struct {
	id, onlineVCPUs   int
	name, uuid, state string
	// tail ends with the pool's name, which nothing parts from the security label before it.
	tail string
}

func (d listedDomain) dying() bool   { return strings.HasSuffix(d.state, "d") }
func (d listedDomain) running() bool { return strings.HasSuffix(d.state, "----") }

func (d listedDomain) pool(pools []Pool) (pool Pool, found bool) {
	for _, candidate := range pools {
		padded := strings.Repeat(" ", max(0, 16-len(candidate.Name))) + candidate.Name
		if strings.HasSuffix(d.tail, padded) && len(candidate.Name) >= len(pool.Name) {
			pool, found = candidate, true
		}
	}
	return pool, found
}

func parseDomains(output string) ([]listedDomain, error) {
	lines, err := tableLines(output)
	if err != nil {
		return nil, err
	}
	var domains []listedDomain
	var nameStart string // the earlier lines of a name that holds line breaks
	for _, line := range lines {
		match := domainRow.FindStringSubmatch(line)
		if match == nil {
			nameStart += line + "\n"
			continue
		}
		domains = append(domains, listedDomain{
			name: nameStart + match[1], id: number(match[2]), onlineVCPUs: number(match[3]),
			state: match[4], uuid: match[5], tail: match[6],
		})
		nameStart = ""
	}
	if nameStart != "" || len(domains) == 0 {
		return nil, fmt.Errorf("xl list printed %.200q where a domain belongs", nameStart)
	}
	return domains, nil
}

// listedVCPU is a row of `xl vcpu-list`.
type listedVCPU struct {
	VCPU
	affinity []int
}

func parseVCPUs(output string) (map[int][]listedVCPU, error) {
	rows, err := tableRows(output, vcpuRow)
	if err != nil {
		return nil, err
	}
	vcpus := map[int][]listedVCPU{}
	for _, row := range rows {
		id := number(row[0])
		if number(row[1]) != len(vcpus[id]) {
			return nil, fmt.Errorf("xl vcpu-list skips VCPU %d of domain %d", len(vcpus[id]), id)
		}
		tenths := number(row[4])*10 + number(row[5])
		vcpu := listedVCPU{VCPU: VCPU{Online: row[2] != "-", CPUTime: time.Duration(tenths) * printedTimeStep}}
		vcpu.Waiting = vcpu.Online && row[3] == "---"
		if row[6] != "all" && row[6] != "none" {
			if vcpu.affinity, err = parseCPUs(row[6]); err != nil {
				return nil, fmt.Errorf("xl vcpu-list: %w", err)
			}
		}
		vcpus[id] = append(vcpus[id], vcpu)
	}
	return vcpus, nil
}

const printedTimeStep = 100 * time.Millisecond

// cpuTimeStep is the resolution of a CPU time that xl printed. It passes the nanoseconds through a
// 32-bit float, whose own steps reach a second after four months of running.
func cpuTimeStep(cpuTime time.Duration) time.Duration {
	rounded := float32(cpuTime)
	gap := time.Duration(math.Nextafter32(rounded, math.MaxFloat32) - rounded)
	return printedTimeStep + gap.Round(10*time.Millisecond)
}

// parseRTDS reads `xl sched-rtds -v all`.
func parseRTDS(output string) (map[int][]VCPUSettings, error) {
	rows, err := tableRows(output, rtdsRow)
	if err != nil {
		return nil, err
	}
	settings := map[int][]VCPUSettings{}
	for _, row := range rows {
		id := number(row[0])
		if number(row[1]) != len(settings[id]) {
			return nil, fmt.Errorf("xl sched-rtds skips VCPU %d of domain %d", len(settings[id]), id)
		}
		settings[id] = append(settings[id], VCPUSettings{
			Period:    time.Duration(number(row[2])) * time.Microsecond,
			Budget:    time.Duration(number(row[3])) * time.Microsecond,
			Extratime: row[4] == "yes",
		})
	}
	return settings, nil
}

// parseShares reads `xl sched-credit` or `xl sched-credit2`.
func parseShares(output string) (map[int]creditShare, error) {
	rows, err := tableRows(output, shareRow)
	shares := map[int]creditShare{}
	for _, row := range rows {
		shares[number(row[0])] = creditShare{weight: number(row[1]), percent: number(row[2])}
	}
	return shares, err
}

// parsePools joins `xl cpupool-list` and `xl cpupool-list -c`.
func parsePools(schedulers, cpuLists string) ([]Pool, error) {
	rows, rowsErr := tableRows(schedulers, poolRow)
	lines, linesErr := tableLines(cpuLists)
	if rowsErr != nil || linesErr != nil || len(rows) != len(lines) || len(rows) == 0 {
		return nil, fmt.Errorf("xl cpupool-list: %w", errCutShort)
	}
	pools := make([]Pool, len(rows))
	for i, row := range rows {
		name := strings.TrimRight(row[0], " ")
		list, same := strings.CutPrefix(lines[i], name)
		cpus, err := parseCPUs(strings.TrimSpace(list))
		if !same || err != nil {
			return nil, fmt.Errorf("xl cpupool-list printed %.200q for the CPUs of %q", lines[i], name)
		}
		pools[i] = Pool{Name: name, Scheduler: Scheduler(row[1]), CPUs: cpus}
	}
	return pools, nil
}
