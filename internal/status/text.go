package status

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/rtdstune/rtdstune/internal/units"
	"github.com/rtdstune/rtdstune/xenctl"
)

// WriteText writes the status as tab-separated tables.
func (s Status) WriteText(w io.Writer) {
	mode := ""
	if s.DryRun {
		mode = ", dry run: budgets are those it would set"
	}
	fmt.Fprintf(w, "rtdstune %s, %s driver, updated %s%s\n", s.Version, s.Driver, s.Updated.Local().Format(time.DateTime), mode)
	note(w, "The host cannot be read", s.HostError)
	note(w, "New settings were refused", s.ReloadError)
	for _, warning := range s.Warnings {
		note(w, "Warning", warning)
	}

	fmt.Fprintln(w, "\nSERVICE\tSTATE\tOBJECTIVE\tPREDICTED\tMEASURED\tRATE\tDEMAND\tBUDGET/PERIOD\tCPUS")
	for _, service := range s.Services {
		service.writeRows(w)
	}
	fmt.Fprintln(w, "\nPOOL\tSCHEDULER\tCPUS\tTUNED\tOTHERS\tUSED\tUNMET")
	for _, pool := range s.Pools {
		fmt.Fprintf(w, "%s\t%s\t%d\t%.2f\t%.2f\t%.2f\t%.2f\n", Printable(pool.Name), pool.Scheduler, pool.CPUs, pool.TunedCPUs, pool.OtherCPUs, pool.UsedCPUs, pool.UnmetCPUs)
	}
	fmt.Fprintln(w)
	for _, service := range s.Services {
		name := Printable(service.Name)
		note(w, name, service.Detail)
		note(w, name+" cannot be written", service.WriteError)
		if change := service.LastChange; change != nil {
			note(w, name+" changed at "+change.Time.Local().Format(time.TimeOnly), change.Reason)
		}
	}
	for _, pool := range s.Pools {
		note(w, Printable(pool.Name), pool.Notice)
	}
	for _, item := range s.Advice.Items {
		note(w, fmt.Sprintf("Advice (%s)", item.Model), item.Sentence)
	}
}

func (s Service) writeRows(w io.Writer) {
	for i, objective := range s.Objectives {
		latencies := fmt.Sprintf("%s\t%s\t%s", objective.SLO, Seconds(objective.PredictedSeconds), Seconds(objective.MeasuredSeconds))
		if i > 0 {
			fmt.Fprintf(w, "\t\t%s\t\t\t\t\n", latencies)
			continue
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%.1f/s\t%s\t%s\t%.3f\n", Printable(s.Name), s.State, latencies, s.Rate, Seconds(s.DemandSeconds),
			cmp.Or(DescribeVCPUs(s.VCPUs), "-"), s.ReservedCPUs)
	}
}

func note(w io.Writer, subject, text string) {
	if text != "" {
		fmt.Fprintf(w, "%s: %s\n", subject, Printable(text))
	}
}

// Printable keeps a name or a guest's message from moving the cursor or breaking a table.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}

// Seconds writes a time for people, or a dash for zero.
func Seconds(seconds float64) string {
	if seconds == 0 {
		return "-"
	}
	return units.Duration(time.Duration(seconds*float64(time.Second) + 0.5))
}

// VCPUsOf converts a domain's settings.
func VCPUsOf(settings xenctl.Settings) []VCPU {
	vcpus := make([]VCPU, len(settings.VCPUs))
	for i, vcpu := range settings.VCPUs {
		vcpus[i] = VCPU{vcpu.Budget.Seconds(), vcpu.Period.Seconds(), vcpu.Extratime, vcpu.Affinity}
	}
	return vcpus
}

// Describe writes a domain's settings briefly, such as "2.5ms/10ms, 7 x 200us/10ms".
func Describe(settings xenctl.Settings) string {
	text := DescribeVCPUs(VCPUsOf(settings))
	if settings.Weight > 0 {
		text += ", weight " + strconv.Itoa(settings.Weight)
	}
	return text
}

// DescribeVCPUs is Describe for the VCPUs of a status.
func DescribeVCPUs(vcpus []VCPU) string {
	if len(vcpus) > 1 && len(vcpus[0].Affinity) > 0 &&
		!slices.ContainsFunc(vcpus, func(v VCPU) bool { return !slices.Equal(v.Affinity, vcpus[0].Affinity) }) {
		unpinned := slices.Clone(vcpus)
		for i := range unpinned {
			unpinned[i].Affinity = nil
		}
		return fmt.Sprint(DescribeVCPUs(unpinned), ", all on CPU ", vcpus[0].Affinity)
	}
	var groups []string
	for start, end := 0, 0; start < len(vcpus); start = end {
		text := vcpus[start].String()
		for end < len(vcpus) && vcpus[end].String() == text {
			end++
		}
		if end-start > 1 {
			text = fmt.Sprintf("%d x %s", end-start, text)
		}
		groups = append(groups, text)
	}
	return strings.Join(groups, ", ")
}

func (v VCPU) String() string {
	text := Seconds(v.BudgetSeconds) + "/" + Seconds(v.PeriodSeconds)
	if v.BudgetSeconds == 0 {
		text = "no cap"
	}
	if v.Extratime {
		text += "+extratime"
	}
	if len(v.Affinity) > 0 {
		text += fmt.Sprint(" on CPU ", v.Affinity)
	}
	return text
}
