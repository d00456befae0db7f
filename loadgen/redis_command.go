package loadgen

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/internal/resp"
)

// command is a Redis or memcached command whose words may hold ranges of numbers.
type command struct {
	name   string
	weight float64
	words  []word
}

// word is text, with a number drawn from a range between each piece and the next.
type word struct {
	pieces []string
	ranges []numberRange
}

type numberRange struct{ low, high int64 }

var (
	weightPrefix = regexp.MustCompile(`^\s*([-+.0-9]+):`)
	rangePattern = regexp.MustCompile(`\{(\d+)\.\.(\d+)\}`)
	// A word is in double quotes, in single quotes or bare, and ends at a space.
	wordPattern = regexp.MustCompile(`(?s)^(?:("(?:[^"\\]|\\.)*")|'([^']*)'|([^\s"']\S*))(?:\s+|$)`)
	// These do not get exactly one reply.
	streamingCommands = []string{"SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE", "MONITOR", "SYNC", "PSYNC"}
)

// parseCommand reads "[WEIGHT:]NAME ARGUMENT...". Its errors quote no argument, which may be secret.
func parseCommand(text string) (command, error) {
	parsed := command{weight: 1}
	if match := weightPrefix.FindStringSubmatch(text); match != nil {
		weight, err := strconv.ParseFloat(match[1], 64)
		if err != nil || weight <= 0 || weight > 1e9 {
			return command{}, fmt.Errorf("the weight %s is not a number above 0 and up to 1e9", match[1])
		}
		parsed.weight, text = weight, text[len(match[0]):]
	}
	for text = strings.TrimSpace(text); text != ""; {
		match := wordPattern.FindStringSubmatch(text)
		if match == nil {
			return command{}, fmt.Errorf("word %d has a quote that is not closed, or text right after one", len(parsed.words)+1)
		}
		next, err := parseWord(match[1], match[2], match[3])
		if err != nil {
			return command{}, fmt.Errorf("word %d: %w", len(parsed.words)+1, err)
		}
		parsed.words, text = append(parsed.words, next), text[len(match[0]):]
	}
	if len(parsed.words) == 0 {
		return command{}, errors.New("it is empty")
	}
	parsed.name, _, _ = strings.Cut(strings.ToUpper(parsed.words[0].pieces[0]), " ")
	if slices.Contains(streamingCommands, parsed.name) {
		return command{}, fmt.Errorf("%s has no single reply to time", parsed.name)
	}
	return parsed, nil
}

// parseWord takes the word in whichever of its three forms it was written.
func parseWord(doubleQuoted, singleQuoted, text string) (word, error) {
	if singleQuoted != "" {
		return word{pieces: []string{singleQuoted}}, nil
	}
	if doubleQuoted != "" {
		var err error
		if text, err = strconv.Unquote(strings.ReplaceAll(doubleQuoted, "\n", `\n`)); err != nil {
			return word{}, errors.New(`it has an unknown \ escape`)
		}
	}
	parsed := word{pieces: rangePattern.Split(text, -1)}
	for _, match := range rangePattern.FindAllStringSubmatch(text, -1) {
		low, lowErr := strconv.ParseInt(match[1], 10, 63)
		high, highErr := strconv.ParseInt(match[2], 10, 63)
		if lowErr != nil || highErr != nil || low > high {
			return word{}, fmt.Errorf("%s is not a rising range of numbers below 2^62", match[0])
		}
		parsed.ranges = append(parsed.ranges, numberRange{low, high})
	}
	return parsed, nil
}

func (c command) encode(rng *rand.Rand) []byte {
	out := resp.AppendArrayHeader(make([]byte, 0, 128), len(c.words))
	var space [128]byte
	for _, w := range c.words {
		out = resp.AppendBulk(out, w.appendTo(space[:0], rng))
	}
	return out
}

func (w word) appendTo(text []byte, rng *rand.Rand) []byte {
	text = append(text, w.pieces[0]...)
	for i, r := range w.ranges {
		text = append(strconv.AppendInt(text, r.low+rng.Int64N(r.high-r.low+1), 10), w.pieces[i+1]...)
	}
	return text
}
