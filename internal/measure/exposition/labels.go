package exposition

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	dto "github.com/prometheus/client_model/go"
)

// Label is a name and its value.
type Label struct{ Name, Value string }

// Labels are in order of name.
type Labels []Label

func labelsOf(pairs []*dto.LabelPair) Labels {
	labels := make(Labels, 0, len(pairs))
	for _, pair := range pairs {
		labels = append(labels, Label{pair.GetName(), pair.GetValue()})
	}
	slices.SortFunc(labels, func(a, b Label) int { return cmp.Compare(a.Name, b.Name) })
	return labels
}

// Get returns a label's value, which as in Prometheus is empty if there is no such label.
func (l Labels) Get(name string) string {
	for _, label := range l {
		if label.Name == name {
			return label.Value
		}
	}
	return ""
}

// Without returns all labels but one.
func (l Labels) Without(name string) Labels {
	if i := slices.IndexFunc(l, func(label Label) bool { return label.Name == name }); i >= 0 {
		return append(l[:i:i], l[i+1:]...)
	}
	return l
}

// Key is the same only for equal labels.
func (l Labels) Key() string {
	key := make([]byte, 0, 256)
	for _, label := range l {
		key = append(append(append(append(key, label.Name...), 0xff), label.Value...), 0xff)
	}
	return string(key)
}

// String is short and printable, whatever the page held.
func (l Labels) String() string {
	const mostShown = 8
	var pairs []string
	for _, label := range l[:min(len(l), mostShown)] {
		pairs = append(pairs, fmt.Sprintf("%.40s=%.40q", PlainName(label.Name), label.Value))
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

// Filter accepts the series that meet all its conditions.
type Filter []condition

type condition struct {
	Label
	pattern *regexp.Regexp
	negated bool
}

var conditionSyntax = regexp.MustCompile(`(?s)^\s*([^=!~\s][^=!~]*?)\s*(=~|!~|!=|=)\s*(.*)$`)

// ParseFilter reads conditions such as path!=/health or code=~"2..", with Prometheus's meaning.
func ParseFilter(texts []string) (Filter, error) {
	var filter Filter
	for _, text := range texts {
		parts := conditionSyntax.FindStringSubmatch(text)
		if parts == nil {
			return nil, fmt.Errorf("%q is not LABEL=VALUE, LABEL!=VALUE, LABEL=~PATTERN or LABEL!~PATTERN", text)
		}
		c := condition{Label: Label{unquote(parts[1]), unquote(parts[3])}, negated: parts[2][0] == '!'}
		if strings.HasSuffix(parts[2], "~") {
			_, err := regexp.Compile(c.Value)
			if err == nil {
				c.pattern, err = regexp.Compile("^(?s:" + c.Value + ")$")
			}
			if err != nil {
				return nil, fmt.Errorf("%q: %w", text, err)
			}
		}
		if c.exact() && slices.ContainsFunc(filter, func(other condition) bool { return other.exact() && other.Name == c.Name }) {
			return nil, fmt.Errorf("%q repeats a label, which cannot have two values; for either of two write %s=~A|B", text, c.Name)
		}
		filter = append(filter, c)
	}
	return filter, nil
}

func unquote(text string) string {
	if len(text) < 2 || text[0] != '"' || text[len(text)-1] != '"' {
		return text
	}
	if plain, err := strconv.Unquote(text); err == nil {
		return plain
	}
	return text[1 : len(text)-1]
}

func (c condition) exact() bool { return c.pattern == nil && !c.negated }

func (f Filter) accepts(labels Labels) bool {
	for _, c := range f {
		value := labels.Get(c.Name)
		met := value == c.Value
		if c.pattern != nil {
			met = c.pattern.MatchString(value)
		}
		if met == c.negated {
			return false
		}
	}
	return true
}

// Asks reports whether a condition asks for values of the label, rather than leaving some out.
func (f Filter) Asks(name string) bool {
	return slices.ContainsFunc(f, func(c condition) bool { return c.Name == name && !c.negated })
}
