//go:build bench

// Package crosscheck compares the models with GNU Octave's queueing package.
package crosscheck

import (
	"fmt"
	"math"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/analytics/pool"
)

const tolerance = 1e-9

// comparison pairs an Octave program that prints numbers with our values for them.
type comparison struct {
	program strings.Builder
	names   []string
	ours    []float64
}

func (c *comparison) run(format string, args ...any) { fmt.Fprintf(&c.program, format+";\n", args...) }

func (c *comparison) expect(where, expression string, ours float64) {
	c.run(`printf("%%.17g\n", %s)`, expression)
	c.names, c.ours = append(c.names, where+": "+expression), append(c.ours, ours)
}

func (c *comparison) check(t *testing.T) {
	octave := exec.CommandContext(t.Context(), "octave-cli", "--quiet", "--norc", "--no-history")
	octave.Stdin, octave.Stderr = strings.NewReader("pkg load queueing;\n"+c.program.String()), t.Output()
	output, err := octave.Output()
	expect.NoError(t, err)
	values, worst := strings.Fields(string(output)), 0.0
	if len(values) != len(c.ours) {
		t.Fatalf("Octave printed %d values, want %d", len(values), len(c.ours))
	}
	for i, text := range values {
		theirs, err := strconv.ParseFloat(text, 64)
		expect.NoError(t, err)
		expect.Within(t, c.names[i], c.ours[i], theirs, tolerance)
		if theirs != 0 {
			worst = max(worst, math.Abs(c.ours[i]/theirs-1))
		}
	}
	t.Logf("%d values; the largest relative difference is %.2g", len(values), worst)
}

func TestMMN(t *testing.T) {
	var c comparison
	for _, servers := range []int{1, 2, 3, 5, 10, 32, 100, 500} {
		for _, utilization := range []float64{0.2, 0.5, 0.75, 0.9, 0.99, 0.999} {
			load := utilization * float64(servers)
			queue, err := mmn.Solve(4*load, 250*time.Millisecond, servers)
			expect.NoError(t, err)
			where := fmt.Sprintf("n=%d, load=%v", servers, load)
			c.run("a = %.17g; n = %d; [U, R, Q, X, p0, pm] = qsmmm(4*a, 4, n)", load, servers)
			c.expect(where, "erlangb(a, n)", mmn.ErlangB(servers, load))
			c.expect(where, "erlangc(a, n)", queue.WaitProbability())
			c.expect(where, "U", queue.Utilization())
			c.expect(where, "R", queue.Sojourn().Mean())
			c.expect(where, "Q", queue.MeanQueue()+load)
			c.expect(where, "p0", queue.StateProbability(0))
			c.expect(where, "pm", queue.WaitProbability())
			for _, k := range []int{servers / 2, servers, servers + 7} {
				c.expect(where, fmt.Sprintf("qsmmm(4*a, 4, n, %d)", k), queue.StateProbability(k))
			}
		}
	}
	for _, load := range []float64{97_000, 99_000, 99_900} {
		c.expect("100,000 servers", fmt.Sprintf("erlangb(%v, 100000)", load), mmn.ErlangB(100_000, load))
		c.expect("100,000 servers", fmt.Sprintf("erlangc(%v, 100000)", load), mmn.ErlangC(100_000, load))
	}
	c.check(t)
}

func TestMVA(t *testing.T) {
	var c comparison
	for _, demands := range [][]pool.Demand{
		{{A: 0.75, B: 0.64}, {A: 0.48, B: 1.25}},
		{{A: 0.8, B: 0.496}, {A: 0.2, B: 1.25}},
		{{A: 2, B: 3}, {A: 1, B: 1}},
		{{A: 0.7, B: 0.2}, {A: 0.3, B: 0.9}, {A: 0.5, B: 0.5}, {A: 0.01, B: 4}},
	} {
		c.run("S = []")
		for _, demand := range demands {
			c.run("S = [S, [%v; %v]]", demand.A, demand.B)
		}
		for _, places := range []int{1, 2, 5, 10, 30} {
			throughputs, err := pool.MVA(demands, places)
			expect.NoError(t, err)
			for a, x := range throughputs {
				where := fmt.Sprintf("%v, mix %d and %d", demands, a, places-a)
				c.run("[U, R, Q, X] = qncmmva([%d %d], S, ones(size(S)))", a, places-a)
				c.expect(where, "X(1, 1)", x.A)
				c.expect(where, "X(2, 1)", x.B)
			}
		}
	}
	c.check(t)
}
