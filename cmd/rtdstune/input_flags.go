package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/distspec"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/input/trace"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// parsedFlag is a flag that hands its text to a function, so that a bad value is refused as the
// command line is read.
type parsedFlag struct {
	kind string
	set  func(text string) error
}

func (f parsedFlag) Type() string          { return f.kind }
func (f parsedFlag) String() string        { return "" }
func (f parsedFlag) Set(text string) error { return f.set(text) }

// inputFiles reads a command's traces and service time as its flags say. Its errors are marked as
// bad input.
type inputFiles struct {
	cmd     *cobra.Command
	options table.Options
	// These three are set only by addServiceFlag.
	serviceText   string
	serviceUnit   time.Duration
	serviceColumn string
}

// addFileFlags adds --unit, --column and --decimal-mark.
func addFileFlags(cmd *cobra.Command) *inputFiles {
	files := &inputFiles{cmd: cmd}
	files.options.Note = func(note string) { fmt.Fprintln(cmd.ErrOrStderr(), "note:", note) }
	unitFlag(cmd, &files.options.Unit, "unit", "unit of a file's bare times, such as ms or 100ms")
	cmd.Flags().StringVar(&files.options.Column, "column", "", "a file's column, by `name` or by number from 1")
	cmd.Flags().Var(parsedFlag{"mark", func(text string) error {
		if text != "." && text != "," {
			return errors.New("it must be . or ,")
		}
		files.options.DecimalMark = text[0]
		return nil
	}}, "decimal-mark", "a file's decimal mark, . or , where the file does not show it")
	return files
}

func unitFlag(cmd *cobra.Command, target *time.Duration, name, usage string) {
	cmd.Flags().Var(parsedFlag{"unit", func(text string) error {
		var ok bool
		if *target, ok = table.ParseUnit(text); !ok {
			return errors.New("it is not a unit of time such as s, ms, us or 100ms")
		}
		return nil
	}}, name, usage)
}

const serviceUsage = "CPU time of a request: `DIST` is 8.55ms, exp:5ms, normal:MEAN,SD, lognormal:MEAN,SD, mix:1ms@0.95,20ms@0.05 or file:PATH"

// addServiceFlag adds --service, with a default if one is given. Call it after adding any --arrivals
// or --rates: a command with those also gets flags for when a file of samples differs from the trace.
func (f *inputFiles) addServiceFlag(byDefault string) {
	f.cmd.Flags().StringVar(&f.serviceText, "service", byDefault, serviceUsage)
	f.addServiceFileFlags()
}

func (f *inputFiles) addServiceFileFlags() {
	flags := f.cmd.Flags()
	if flags.Lookup("arrivals") != nil || flags.Lookup("rates") != nil {
		unitFlag(f.cmd, &f.serviceUnit, "service-unit", "unit of the service file's numbers, if not that of --unit")
		flags.StringVar(&f.serviceColumn, "service-column", "", "the service file's column, by `name` or number, when --column is for the trace")
	}
}

// service reads --service.
func (f *inputFiles) service() (distspec.Service, error) { return f.loadService(f.serviceText) }

func (f *inputFiles) loadService(text string) (distspec.Service, error) {
	options := f.options
	for _, name := range []string{"arrivals", "rates"} {
		if flag := f.cmd.Flags().Lookup(name); flag != nil && flag.Changed {
			if options.Column = ""; flag.Value.String() == "-" && text == "file:-" {
				return distspec.Service{}, badInput(fmt.Errorf("--service and --%s cannot both read standard input", name))
			}
		}
	}
	if f.serviceUnit != 0 {
		options.Unit = f.serviceUnit
	}
	if f.serviceColumn != "" {
		options.Column = f.serviceColumn
	}
	service, err := distspec.Load(text, options)
	if service.Profile != nil {
		for _, warning := range service.Profile.Warnings {
			options.Note(fmt.Sprintf("the profile warns: %q", warning))
		}
	}
	return service, badInput(err)
}

func (f *inputFiles) arrivals(path string) ([]time.Duration, error) {
	arrivals, err := trace.ReadArrivals(path, f.options)
	return arrivals, badInput(err)
}

func (f *inputFiles) rates(path string) ([]trace.Step, error) {
	steps, err := trace.ReadRates(path, f.options)
	return steps, badInput(err)
}

// objectivesFlag adds --slo, which may be repeated or hold several objectives between commas.
func objectivesFlag(cmd *cobra.Command, target *[]dsqueue.Objective) {
	cmd.Flags().Var(parsedFlag{"objective", func(text string) error {
		for field := range strings.SplitSeq(text, ",") {
			objective, err := dsqueue.ParseObjective(field)
			if err != nil {
				return err
			}
			*target = append(*target, objective)
		}
		return nil
	}}, "slo", "latency objective, such as p99=20ms; may be repeated")
}

// plotFlag adds --plot, whose format is checked before any work is done.
func plotFlag(cmd *cobra.Command, target *string, usage string) {
	cmd.Flags().Var(parsedFlag{"file", func(path string) error {
		*target = path
		return chart.CheckPath(path)
	}}, "plot", usage+", as .svg or .png")
}
