package status

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/rtdstune/rtdstune/internal/input/units"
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

	s.writeTables(w)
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

func (s Status) writeTables(w io.Writer) {
	fmt.Fprintln(w, "\nSERVICE\tSTATE\tOBJECTIVE\tPREDICTED\tMEASURED\tIN TIME\tHEADROOM\tCLAIMABLE")
	for _, service := range s.Services {
		lead, tail := Printable(service.Name)+"\t"+string(service.State), Times(service.Headroom)+"\t"+Times(service.ClaimableHeadroom)
		for _, o := range service.Objectives {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", lead, o.SLO, Seconds(o.PredictedSeconds), Seconds(o.MeasuredSeconds), share(o.InTime), tail)
			lead, tail = "\t", "\t"
		}
	}
	fmt.Fprintln(w, "\nSERVICE\tRATE\tDEMAND\tUSED\tNEED\tLOAN\tBUDGET/PERIOD")
	for _, service := range s.Services {
		fmt.Fprintf(w, "%s\t%.1f/s\t%s\t%.3f\t%.3f\t%.3f\t%s\n", Printable(service.Name), service.Rate, Seconds(service.DemandSeconds),
			service.UsedCPUs, service.NeededCPUs, service.LentCPUs, cmp.Or(DescribeVCPUs(service.VCPUs), "-"))
	}
	fmt.Fprintln(w, "\nPOOL\tSCHEDULER\tCPUS\tUSED\tNEEDED\tLENT\tOTHERS\tFREE\tUNMET")
	for _, p := range s.Pools {
		fmt.Fprintf(w, "%s\t%s\t%d\t%.2f\t%.2f\t%.2f\t%.2f\t%.2f\t%.2f\n", Printable(p.Name), p.Scheduler, p.CPUs,
			p.UsedCPUs, p.NeededCPUs, p.LentCPUs, p.OtherCPUs, p.FreeCPUs, p.UnmetCPUs)
	}
}

// Times writes a headroom for people, or a dash if it is unknown. It never rounds up.
func Times(headroom *float64) string {
	switch {
	case headroom == nil:
		return "-"
	case *headroom >= 100:
		return "100x+"
	case *headroom >= 10:
		return fmt.Sprintf("%.0fx", math.Floor(*headroom))
	}
	return fmt.Sprintf("%.1fx", math.Floor(10**headroom)/10)
}

// share writes a share of requests, or a dash if it is unknown. Only all of them are 100%.
func share(part *float64) string {
	if part == nil {
		return "-"
	}
	return strconv.FormatFloat(math.Floor(1e4**part+1e-9)/100, 'f', -1, 64) + "%"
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
