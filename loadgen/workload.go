package loadgen

import (
	"errors"
	"fmt"
	"math/rand/v2"
)

// workload is the mix of commands for a Redis or memcached target.
type workload struct {
	commands    []command
	totalWeight float64
	preset      *preset // or nil
}

// use takes the target's commands or preset, or else the fallback command.
func (w *workload) use(target Target, fallback string) error {
	if given := target.HTTP; given.Method != "" || len(given.Headers) > 0 || len(given.Body) > 0 || given.HTTP2 {
		return errors.New("a method, headers, a body and HTTP/2 need an HTTP target")
	}
	given := target.Redis
	texts := given.Commands
	switch {
	case given.Preset != "" && len(texts) > 0:
		return errors.New("give commands or a preset, not both")
	case given.Preset != "":
		var err error
		if w.preset, err = newPreset(given.Preset, given.Items); err != nil {
			return err
		}
		texts = w.preset.commands
	case given.Items != 0:
		return errors.New("a number of items needs a preset")
	case len(texts) == 0:
		texts = []string{fallback}
	}
	for i, text := range texts {
		parsed, err := parseCommand(text)
		if err != nil {
			return fmt.Errorf("command %d: %w", i+1, err)
		}
		w.commands = append(w.commands, parsed)
		w.totalWeight += parsed.weight
	}
	return nil
}

func (w *workload) pick(rng *rand.Rand) command {
	chosen := 0
	for rest := rng.Float64() * w.totalWeight; chosen < len(w.commands)-1; chosen++ {
		if rest -= w.commands[chosen].weight; rest < 0 {
			break
		}
	}
	return w.commands[chosen]
}

func (w *workload) removePreset(dial func() (*link, error), remove func(*link) error) error {
	if w.preset == nil || !w.preset.created {
		return nil
	}
	link, err := dial()
	if err == nil {
		defer link.Close()
		err = remove(link)
	}
	if err != nil {
		return fmt.Errorf("the keys %s* may be left: %s", w.preset.prefix, describe(err))
	}
	w.preset.created = false
	return nil
}
