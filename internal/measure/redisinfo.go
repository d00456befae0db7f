package measure

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// redisInfo is the part of an INFO reply that counts requests.
type redisInfo struct {
	runID string
	// calls is by command, and is empty if the server keeps no such figures.
	calls    map[string]float64
	commands float64
	// reads counts reads from client sockets; hasReads is false before Redis 6.
	reads    float64
	hasReads bool
	// replica is true for a server that follows a primary, and writable if its clients may write too.
	replica, writable bool
	// saving is true while a child process writes a snapshot or rewrites the log.
	saving bool
	// cpu and childCPU are in seconds. A child's counts once it has ended.
	cpu, childCPU float64
	// own is not in the reply.
	own ownTraffic
}

func parseRedisInfo(text string) (redisInfo, error) {
	info := redisInfo{calls: map[string]float64{}}
	hasCommands := false
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		var err error
		switch command, isCommand := strings.CutPrefix(key, "cmdstat_"); {
		case isCommand:
			calls, _, _ := strings.Cut(strings.TrimPrefix(value, "calls="), ",")
			info.calls[strings.ToLower(command)], err = parseCount(calls)
		case key == "run_id":
			info.runID = value
		case key == "total_commands_processed":
			info.commands, err = parseCount(value)
			hasCommands = true
		case key == "total_reads_processed":
			info.reads, err = parseCount(value)
			info.hasReads = true
		case key == "role":
			info.replica = value != "master"
		case key == "slave_read_only" || key == "replica_read_only":
			info.writable = value == "0"
		case key == "rdb_bgsave_in_progress" || key == "aof_rewrite_in_progress":
			info.saving = info.saving || value == "1"
		case key == "used_cpu_sys" || key == "used_cpu_user":
			info.cpu += seconds(value)
		case key == "used_cpu_sys_children" || key == "used_cpu_user_children":
			info.childCPU += seconds(value)
		}
		if err != nil {
			return redisInfo{}, fmt.Errorf("INFO field %.60q: %w", key, err)
		}
	}
	if !hasCommands {
		return redisInfo{}, errors.New("INFO has no total_commands_processed, so requests cannot be counted")
	}
	return info, nil
}

// seconds is zero for what it cannot read, since requests can be counted without it.
func seconds(text string) float64 {
	value, _ := strconv.ParseFloat(text, 64)
	return value
}

// follows reports whether the counters ran on from earlier without a restart or a reset.
func (info redisInfo) follows(earlier redisInfo) bool {
	// The earlier INFO has itself been counted since. That shows a reset even when busy commands
	// have already passed their old counts.
	if info.runID != earlier.runID || info.commands <= earlier.commands {
		return false
	}
	if _, counted := info.calls["info"]; counted || len(earlier.calls) > 0 {
		if info.calls["info"] <= earlier.calls["info"] {
			return false
		}
	}
	for command, calls := range earlier.calls {
		if info.calls[command] < calls {
			return false
		}
	}
	return true
}

// savedSince reports whether a background save has run that adds much to the server's CPU time.
func (info redisInfo) savedSince(earlier redisInfo) bool {
	const leastSeconds, leastShare = 0.02, 0.2
	return info.saving || info.childCPU-earlier.childCPU > max(leastSeconds, leastShare*(info.cpu-earlier.cpu))
}

// commandCounts is the calls between two replies, by what they are to us.
type commandCounts struct{ requests, wrappers float64 }

func (info redisInfo) callsSince(earlier redisInfo, only []string) (counts commandCounts) {
	for name, calls := range info.calls {
		calls -= earlier.calls[name]
		command, _, _ := strings.Cut(name, "|")
		if command == "ping" {
			calls = max(0, calls-(info.own.pings-earlier.own.pings))
		}
		switch {
		case info.replica && !info.writable && isReplicated(command):
		case len(only) > 0:
			if slices.Contains(only, command) || slices.Contains(only, name) {
				counts.requests += calls
			}
		case slices.Contains(housekeeping, command):
		case slices.Contains(wrappers, command):
			counts.wrappers += calls
			counts.requests += calls
		default:
			counts.requests += calls
		}
	}
	return counts
}

// since counts clients' requests between two replies, leaving out what we sent. If only is not
// empty, it counts just those commands.
func (info redisInfo) since(earlier redisInfo, only []string) (sample Sample) {
	counts := info.callsSince(earlier, only)
	if len(info.calls) == 0 {
		counts.requests = max(0, info.commands-earlier.commands-(info.own.commands-earlier.own.commands))
	}
	sample.Requests = counts.requests
	switch {
	case info.replica && (info.writable || len(info.calls) == 0):
		sample.Notes = []string{"it is a replica whose primary's writes cannot be told from its clients', so they count as requests"}
	case info.replica:
		sample.Notes = []string{"it is a replica: its primary's writes are not requests, but their CPU time is in the demand"}
	}
	if !info.hasReads {
		if counts.wrappers > 0 {
			sample.Requests = counts.wrappers
		}
		return sample
	}
	// A pipeline, a script or a transaction is many commands, but one wait for its client and one
	// read from a socket. Others' housekeeping may share a write with a request, so no reads
	// are taken off for it: a monitor's few commands only make the count a little high.
	reads := info.reads - earlier.reads - (info.own.reads - earlier.own.reads)
	if counts.requests > 0 {
		sample.Requests = min(counts.requests, max(1, reads))
	}
	if counts.requests > 2*sample.Requests {
		sample.Notes = append(sample.Notes, "its commands come in pipelines, scripts or transactions, and each of those is one request")
	}
	return sample
}
