package control

import (
	"go/build"
	"path"
	"slices"
	"strings"
	"testing"
)

// Data goes one way: a stage may import those before it, and nothing that does I/O or keeps time.
func TestImportsGoOneWay(t *testing.T) {
	const module = "github.com/rtdstune/rtdstune/"
	allowed := []string{"dsqueue", "internal/sched", "internal/measure", "internal/input/units"}
	pure := []string{"cmp", "errors", "fmt", "maps", "math", "math/bits", "reflect", "slices", "strings", "time"}
	for _, stage := range []string{"spec", "estimate", "plan", "allocate", "reflex", "explain", "."} {
		pkg, err := build.ImportDir(stage, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, imported := range pkg.Imports {
			own, isOwn := strings.CutPrefix(imported, module)
			if isOwn && !slices.Contains(allowed, own) || !isOwn && !slices.Contains(pure, imported) && !strings.HasPrefix(imported, "gonum.org/") {
				t.Errorf("%s imports %s", pkg.Name, imported)
			}
		}
		allowed = append(allowed, path.Join("internal/control", stage))
	}
}
