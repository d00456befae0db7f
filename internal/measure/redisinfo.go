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

func parseCount(text string) (float64, error) {
	count, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a count", text)
	}
	return float64(count), nil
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

var (
	// housekeeping commands come from monitors, replicas and connection set-up, ours among them.
	housekeeping = []string{"info", "hello", "auth", "select", "client", "command", "config", "slowlog", "latency", "replconf"}
	// wrappers run other commands, which Redis counts as well.
	wrappers = []string{"exec", "eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"}
)

// requestsSince counts clients' requests between two replies, leaving out the one poll and the
// probes that we sent. If only is not empty, it counts just those commands.
func (info redisInfo) requestsSince(earlier redisInfo, probes float64, only []string) float64 {
	if len(info.calls) == 0 {
		return max(0, info.commands-earlier.commands-1-probes)
	}
	var requests, wrapped, chores float64
	for name, calls := range info.calls {
		calls -= earlier.calls[name]
		command, _, _ := strings.Cut(name, "|")
		if command == "ping" {
			calls = max(0, calls-probes)
		}
		switch {
		case len(only) > 0:
			if slices.Contains(only, command) || slices.Contains(only, name) {
				requests += calls
			}
		case slices.Contains(housekeeping, command):
			chores += calls
		case slices.Contains(wrappers, command):
			wrapped += calls
			requests += calls
		default:
			requests += calls
		}
	}
	if wrapped == 0 {
		return requests
	}
	// INFO cannot tell a command inside a script or transaction from one outside, but only those
	// outside cost a read from a socket.
	if !info.hasReads {
		return wrapped
	}
	return max(wrapped, min(requests, info.reads-earlier.reads-chores-probes))
}
