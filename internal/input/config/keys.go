package config

import (
	"maps"
	"reflect"
	"slices"
	"strings"
)

// unknownKeysError lists the keys of a section that it does not have.
type unknownKeysError struct{ keys, known []string }

func (e unknownKeysError) Error() string { return "unknown keys " + strings.Join(e.keys, ", ") }

// refuseUnknownKeys is a decoding hook. Unlike the library's own check, it knows the right keys.
func refuseUnknownKeys(_, to reflect.Type, data any) (any, error) {
	section, isSection := data.(map[string]any)
	if !isSection || to.Kind() != reflect.Struct {
		return data, nil
	}
	known := keysOf(to)
	unknown := slices.DeleteFunc(slices.Sorted(maps.Keys(section)), func(key string) bool { return slices.Contains(known, key) })
	if len(unknown) > 0 {
		return nil, unknownKeysError{unknown, known}
	}
	return data, nil
}

func keysOf(section reflect.Type) (keys []string) {
	for field := range section.Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("mapstructure"), ",")
		if option == "squash" {
			keys = append(keys, keysOf(field.Type)...)
		} else if name != "" {
			keys = append(keys, name)
		}
	}
	return keys
}
