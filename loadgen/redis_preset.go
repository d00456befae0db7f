package loadgen

import (
	"cmp"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	defaultSortItems = 20_000
	defaultKeys      = 1000
	maxItems         = 1_000_000
	itemsPerCall     = 1000
)

var presetValue = strings.Repeat("x", 64)

// preset is a ready-made workload on keys of its own.
type preset struct {
	// prefix is random, so that no key of the user's or of another run is touched.
	prefix   string
	items    int
	isList   bool
	commands []string
	created  bool
}

func newPreset(name string, items int) (*preset, error) {
	if items < 0 || items > maxItems {
		return nil, fmt.Errorf("a preset takes 1 to %d items, not %d", maxItems, items)
	}
	p := &preset{prefix: "rtdstune:" + strings.ToLower(cryptorand.Text()[:12]) + ":", items: cmp.Or(items, defaultKeys)}
	key := fmt.Sprintf("%s{0..%d}", p.prefix, p.items-1)
	get, set := "GET "+key, "SET "+key+" "+presetValue
	switch strings.ToLower(name) {
	case "sort":
		// Redis sorts the whole list whatever the limit. A short reply keeps the network out of it.
		p.isList, p.items, p.commands = true, cmp.Or(items, defaultSortItems), []string{"SORT " + p.key(0) + " LIMIT 0 10"}
	case "get":
		p.commands = []string{get}
	case "set":
		p.commands = []string{set}
	case "get-set":
		p.commands = []string{"9:" + get, "1:" + set}
	default:
		return nil, fmt.Errorf("there is no preset %q: choose sort, get, set or get-set", name)
	}
	return p, nil
}

func (p *preset) key(i int) string { return p.prefix + strconv.Itoa(i) }

func (p *preset) create(link *link) error {
	// A refusal of the very first write means that there is nothing to remove.
	write := func(words []string) error {
		err := call(link, words...)
		p.created = p.created || causeOf(err) != ErrorReply
		return err
	}
	if !p.isList {
		return inBatches(write, p.items, []string{"MSET"}, func(i int) []string { return []string{p.key(i), presetValue} })
	}
	rng := rand.New(rand.NewPCG(1, 1)) // the same list every time, so that runs compare
	return inBatches(write, p.items, []string{"RPUSH", p.key(0)}, func(int) []string { return []string{strconv.Itoa(rng.IntN(1e9))} })
}

func (p *preset) remove(link *link) error {
	keys := p.items
	if p.isList {
		keys = 1
	}
	send := func(words []string) error { return call(link, words...) }
	return inBatches(send, keys, []string{"DEL"}, func(i int) []string { return []string{p.key(i)} })
}

func inBatches(send func([]string) error, count int, head []string, item func(int) []string) error {
	for first := 0; first < count; first += itemsPerCall {
		words := head[:len(head):len(head)]
		for i := first; i < min(first+itemsPerCall, count); i++ {
			words = append(words, item(i)...)
		}
		if err := send(words); err != nil {
			return err
		}
	}
	return nil
}
