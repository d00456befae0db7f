package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/go-viper/mapstructure/v2"
	"go.yaml.in/yaml/v3"

	"github.com/rtdstune/rtdstune/internal/input/textfile"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

const (
	maxFileBytes = 8 << 20
	// The libraries take time that grows with the square of a section's keys, and of its depth.
	maxSectionKeys = 100
	maxKeyLength   = 200
)

// decode fills target from the file. If strict, a key that target lacks is an error.
func decode[T any](path string, target *T, strict bool) (*problems, error) {
	text, err := textfile.ReadFile(path, textfile.Options{MaxBytes: maxFileBytes, StrictUTF8: true})
	if err != nil {
		return nil, err
	}
	return decodeText(path, text, target, strict)
}

func decodeText[T any](path string, text []byte, target *T, strict bool) (*problems, error) {
	report := &problems{path: path, lines: map[string]int{}}
	tree, err := report.parseYAML(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	settings, err := report.layers(tree)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	report.addDecodeErrors(settings.Unmarshal(target, func(c *mapstructure.DecoderConfig) {
		c.DecodeHook, c.WeaklyTypedInput, c.ErrorUnused = mapstructure.DecodeHookFuncType(fromText), false, false
		if strict {
			c.DecodeHook = mapstructure.ComposeDecodeHookFunc(c.DecodeHook, mapstructure.DecodeHookFuncType(refuseUnknownKeys))
		}
	}))
	return report, report.err()
}

// parseYAML keeps every scalar as the text that was written: a domain named 007 or no stays so.
func (r *problems) parseYAML(text []byte) (map[string]any, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var document, second yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty")
	} else if err != nil {
		return nil, err
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].Tag != "!!null") {
		return nil, errors.New("the file holds more than one YAML document")
	}
	root := document.Content[0]
	if root.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("line %d: settings are keys and values, such as interval: 5s", root.Line)
	}
	if err := r.visit(root, ""); err != nil {
		return nil, err
	}
	var tree map[string]any
	return tree, root.Decode(&tree)
}

func (r *problems) visit(node *yaml.Node, key string) error {
	switch {
	case len(key) > maxKeyLength:
		return fmt.Errorf("line %d: the key %.40q… is longer or deeper than any setting", node.Line, key)
	case node.Kind == yaml.MappingNode && len(node.Content) > 2*maxSectionKeys:
		return fmt.Errorf("line %d: this section has %d keys, and the limit is %d: is this the settings file?", node.Line, len(node.Content)/2, maxSectionKeys)
	case node.Kind == yaml.ScalarNode && node.Value == "" || node.Kind == yaml.MappingNode && len(node.Content) == 0 && key != "":
		// Viper would drop an empty section, and its presence can matter.
		node.Kind, node.Tag, node.Value = yaml.ScalarNode, "!!str", ""
	case node.Kind == yaml.ScalarNode:
		node.Tag = "!!str"
	case node.Kind == yaml.SequenceNode:
		for i, item := range node.Content {
			itemKey := fmt.Sprintf("%s[%d]", key, i)
			r.lines[itemKey] = item.Line
			if err := r.visit(item, itemKey); err != nil {
				return err
			}
		}
	case node.Kind == yaml.MappingNode:
		for i := 0; i < len(node.Content); i += 2 {
			name := node.Content[i]
			if name.Tag != "!!merge" {
				name.Tag = "!!str"
			}
			childKey := strings.TrimPrefix(key+"."+strings.ToLower(name.Value), ".")
			if _, repeated := r.lines[childKey]; repeated {
				r.add(childKey, "it is given again on line %d", name.Line)
			}
			r.lines[childKey] = name.Line
			if err := r.visit(node.Content[i+1], childKey); err != nil {
				return err
			}
		}
	}
	return nil
}

// fromText converts a scalar to the type of the field that it is for.
func fromText(_, to reflect.Type, data any) (any, error) {
	text, isText := data.(string)
	if !isText {
		return data, nil
	}
	if to == reflect.TypeFor[time.Duration]() {
		return units.ParsePositiveDuration(text)
	}
	switch to.Kind() {
	case reflect.Int:
		if value, err := strconv.ParseInt(text, 10, 32); err == nil {
			return int(value), nil
		}
		return nil, fmt.Errorf("%q is not a whole number", text)
	case reflect.Float64:
		if value, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(value) && !math.IsInf(value, 0) {
			return value, nil
		}
		return nil, fmt.Errorf("%q is not a finite number", text)
	case reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return nil, fmt.Errorf("%q is not true or false", text)
	case reflect.Slice:
		if text == "" {
			return []string{}, nil
		}
		return []string{text}, nil
	case reflect.Struct:
		if text != "" {
			return nil, fmt.Errorf("it is a section, with the keys %s", strings.Join(keysOf(to), ", "))
		}
		return map[string]any{}, nil
	default:
		return data, nil
	}
}

func (r *problems) addDecodeErrors(err error) {
	switch cause := err.(type) { //nolint:errorlint // The tree of errors is walked one level at a time.
	case nil:
	case interface{ Unwrap() []error }:
		for _, child := range cause.Unwrap() {
			r.addDecodeErrors(child)
		}
	case *mapstructure.DecodeError:
		if unknown, ok := errors.AsType[unknownKeysError](cause); ok {
			for _, key := range unknown.keys {
				r.add(strings.TrimPrefix(cause.Name()+"."+key, "."), "unknown key; the keys here are %s", strings.Join(unknown.known, ", "))
			}
			return
		}
		r.add(cause.Name(), "%v", cause.Unwrap())
	case interface{ Unwrap() error }:
		r.addDecodeErrors(cause.Unwrap())
	default:
		r.add("settings", "%v", err)
	}
}
