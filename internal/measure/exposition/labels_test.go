package exposition

import (
	"strings"
	"testing"
)

func TestBadConditionsAreNamed(t *testing.T) {
	for text, want := range map[string]string{"path": "is not LABEL=VALUE", "=a": "is not LABEL=VALUE", "a=~(": "missing closing )", "a=~x)(y": "unexpected )", "a=1 a=2": "a=~A|B"} {
		if _, err := ParseFilter(strings.Fields(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzConditionAndItsNegationNeverAgree(f *testing.F) {
	f.Add("~2..", "200")
	f.Add(`"a\"b"`, `a"b`)
	f.Fuzz(func(t *testing.T, operand, value string) {
		negation := "code!=" + operand
		if strings.HasPrefix(operand, "~") {
			negation = "code!" + operand
		}
		yes, err := ParseFilter([]string{"code=" + operand})
		no, _ := ParseFilter([]string{negation})
		if labels := (Labels{{"code", value}}); err == nil && yes.accepts(labels) == no.accepts(labels) {
			t.Errorf("%q and %q", operand, value)
		}
	})
}
