package jobtrace

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// role is what a column holds.
type role int

const (
	submitRole role = iota
	runtimeRole
	coresRole
	memoryRole
	startRole
	endRole
	idRole
	stateRole
	nodesRole
	resourcesRole
	priceRole
	roleCount
)

// roleNames lists the names of each role's column, the best first. The first is its name in --column.
var roleNames = [roleCount][]string{
	submitRole:    strings.Fields("submit submittime submitted submittedat submissiontime submission subtime arrival arrivaltime timestamp time"),
	runtimeRole:   strings.Fields("runtime elapsedraw elapsed elapsedtime duration runningtime executiontime servicetime service run"),
	coresRole:     strings.Fields("cores alloccpus ncpus cpus vcpus processors procs numcores numcpus ncores nprocs cpu vcpu reqcpus"),
	memoryRole:    strings.Fields("memory mem reqmem ram"),
	startRole:     strings.Fields("start starttime started"),
	endRole:       strings.Fields("end endtime ended finish finishtime"),
	idRole:        strings.Fields("jobid jobidraw"),
	stateRole:     strings.Fields("state"),
	nodesRole:     strings.Fields("nnodes allocnodes reqnodes"),
	resourcesRole: strings.Fields("alloctres reqtres"),
	priceRole:     strings.Fields("price hourlyprice priceperhour cost"),
}

var (
	notLetters = regexp.MustCompile(`[^\pL]`)
	memoryUnit = regexp.MustCompile(`([kmgt])i?b$|bytes$`)
	anyUnit    = regexp.MustCompile(`^(in)?([kmgt]i?b|bytes|(nano|micro|milli)?seconds?|[nuµm]?s(ecs?)?|min(ute)?s?|h(ours?)?|usd|utc)?$`)
)

func plainName(name string) string { return notLetters.ReplaceAllString(strings.ToLower(name), "") }

// findRole returns the column whose name is the best for the role, with or without a unit after it.
func findRole(headings []table.Heading, r role) (found table.Heading, unit string, ok bool) {
	for _, name := range roleNames[r] {
		for _, heading := range headings {
			if rest, ok := strings.CutPrefix(plainName(heading.Name), name); ok && anyUnit.MatchString(rest) {
				return heading, strings.TrimPrefix(rest, "in"), true
			}
		}
	}
	return table.Heading{}, "", false
}

func hasJobColumns(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		_, _, ok := findRole([]table.Heading{{Name: name}}, submitRole)
		return ok
	})
}

// column is where one role is, and how to read it.
type column struct {
	index  int     // -1 if there is none
	scale  float64 // from a bare number to seconds or GiB
	reader *table.ValueReader
	// unitInDoubt holds while nothing has shown that the column's numbers are not dates.
	unitInDoubt bool
}

// jobColumns maps a table's columns to roles.
type jobColumns struct {
	of [roleCount]column
	// slurm is true for sacct's own conventions: bare memory in MiB, and job steps in the list.
	slurm bool
}

func (c *jobColumns) has(r role) bool { return c.of[r].index >= 0 }

// assignRoles finds each role by name, unless options.Column says where it is.
func assignRoles(headings []table.Heading, options table.Options) (*jobColumns, error) {
	chosen, err := chosenColumns(headings, options.Column)
	if err != nil {
		return nil, err
	}
	columns := &jobColumns{}
	for r := range roleCount {
		heading, unit, ok := findRole(headings, r)
		if choice, isChosen := chosen[r]; isChosen {
			heading, unit, ok = choice, "", true
		}
		columns.of[r] = column{heading.Index, scaleOf(r, heading, unit, options.Unit), &table.ValueReader{}, heading.Unit() == 0 && unit == "" && options.Unit == 0}
		if !ok {
			columns.of[r].index = -1
		}
	}
	return columns, nil
}

func scaleOf(r role, heading table.Heading, unitInName string, unitOfFile time.Duration) float64 {
	switch r {
	case submitRole, runtimeRole, startRole, endRole:
		named, _ := table.ParseUnit(strings.Replace(unitInName, "mins", "min", 1))
		return cmp.Or(heading.Unit(), named, unitOfFile, time.Second).Seconds()
	case memoryRole:
		if unit := memoryUnit.FindStringSubmatch(plainName(heading.Name)); unit != nil {
			return cmp.Or(gibibytes[unit[1]], 1.0/(1<<30))
		}
		return 1
	default:
		return 1
	}
}

func chosenColumns(headings []table.Heading, text string) (map[role]table.Heading, error) {
	chosen := map[role]table.Heading{}
	for choice := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		roleName, name, _ := strings.Cut(strings.TrimSpace(choice), "=")
		r := slices.IndexFunc(roleNames[:endRole+1], func(names []string) bool { return names[0] == roleName })
		if r < 0 || name == "" {
			return nil, fmt.Errorf("--column %q must be ROLE=COLUMN, where ROLE is submit, runtime, cores, memory, start or end", choice)
		}
		var err error
		if chosen[role(r)], err = table.Find(headings, name); err != nil {
			return nil, err
		}
	}
	return chosen, nil
}

// findColumns is assignRoles for a trace, which must show when each job came and how long it ran.
func findColumns(headings []table.Heading, options table.Options) (*jobColumns, error) {
	c, err := assignRoles(headings, options)
	if err != nil {
		return nil, err
	}
	if !c.has(submitRole) && c.has(startRole) {
		c.of[submitRole] = c.of[startRole]
		options.Notef("the trace has no submit times, so its start times stand in for them")
	}
	if hasRuntime := c.has(runtimeRole) || c.has(startRole) && c.has(endRole); !c.has(submitRole) || !hasRuntime {
		return nil, fmt.Errorf("a trace needs a submit time and a run time, and its columns are %s: name them with --column submit=NAME,runtime=NAME,"+
			" or run sacct -aXP -o JobID,Submit,Elapsed,State,NCPUS,AllocTRES", table.List(headings))
	}
	if !c.has(coresRole) && !c.has(resourcesRole) {
		options.Notef("the trace has no column of cores, so each job takes one")
	}
	return c, nil
}
