package fit

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// WriteText writes, as tab-separated tables, the best of the verdicts in full and then the ranking.
func WriteText(w io.Writer, verdicts []Verdict) {
	best := verdicts[0]
	place := fmt.Sprintf("pool %s on %s", status.Printable(best.Pool), status.Printable(best.Host))
	if best.Fits {
		fmt.Fprintf(w, "It fits in %s. CPUs free after all needs go from %.2f to %.2f.\n", place, best.FreeCPUsBefore, best.FreeCPUs)
	} else {
		fmt.Fprintf(w, "It does not fit in %s: %s.\n", place, best.objection())
	}
	fmt.Fprintln(w, "\nSERVICE\tSTATE\tNEED\tHEADROOM\tCLAIMABLE")
	n := best.Newcomer
	fmt.Fprintf(w, "(new)\t%s\t%.3f\t%s\t%s\n", n.State, n.NeededCPUs, status.Times(n.Headroom), status.Times(n.ClaimableHeadroom))
	for _, e := range best.Services {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\n", status.Printable(e.Name), change(string(e.Before.State), string(e.After.State)),
			change(fmt.Sprintf("%.3f", e.Before.NeededCPUs), fmt.Sprintf("%.3f", e.After.NeededCPUs)),
			change(status.Times(e.Before.Headroom), status.Times(e.After.Headroom)),
			change(status.Times(e.Before.ClaimableHeadroom), status.Times(e.After.ClaimableHeadroom)))
	}
	if len(verdicts) == 1 {
		return
	}
	fmt.Fprintln(w, "\nHOST\tPOOL\tSCHEDULER\tFREE AFTER\tLEAST HEADROOM\tVERDICT")
	for _, v := range verdicts {
		fmt.Fprintf(w, "%s\t%s\t%s\t%.2f\t%s\t%s\n", status.Printable(v.Host), status.Printable(v.Pool), v.Scheduler,
			v.FreeCPUs, status.Times(new(v.LeastHeadroom())), cmp.Or(v.objection(), "fits"))
	}
}

func change(before, after string) string {
	if before == after {
		return before
	}
	return before + " -> " + after
}

// objection says what stands against the newcomer, if anything does.
func (v Verdict) objection() string {
	var parts []string
	if v.Newcomer.State != explain.Holding {
		parts = append(parts, v.Newcomer.Detail)
	}
	for _, effect := range v.Services {
		if effect.Displaced() {
			parts = append(parts, fmt.Sprintf("%s would be %s", effect.Name, effect.After.State))
		}
	}
	return status.Printable(strings.Join(parts, "; "))
}
