package paperfigures

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// simulatedJobs is the length of the run behind each point.
const simulatedJobs = 300_000

// waitingCase is the paper's baseline under one policy and number of servers.
type waitingCase struct {
	waiting.Policy
	servers int
}

func (c waitingCase) model() waiting.Model {
	return waiting.Model{Rate: 0.2, Service: 500 * time.Second, FixedPrice: 0.0384, OnDemandPrice: 0.096, Policy: c.Policy}
}

func policy(kind waiting.Kind) waiting.Policy {
	return waiting.Policy{Kind: kind, MaxWait: 900 * time.Second, ShortJob: 180 * time.Second}
}

// waitingLine is one curve: the model's outcomes along it, and simulated ones at a few points.
type waitingLine struct {
	name             string
	x, simulatedX    []float64
	model, simulated []waiting.Outcome
}

// line works out a curve. Where the queue is unstable it leaves a gap.
func (s *sheet) line(name string, order waiting.Order, x, simulatedX []float64, at func(float64) waitingCase) waitingLine {
	evaluate := func(x float64) waiting.Outcome {
		outcome, err := at(x).model().Evaluate(at(x).servers)
		if errors.Is(err, mmn.ErrUnstable) {
			return waiting.Outcome{Price: math.NaN(), NormalizedPrice: math.NaN(), MeanWaitSeconds: math.NaN()}
		}
		s.check(err)
		return outcome
	}
	line := waitingLine{name: name, x: x, model: each(x, evaluate)}
	for _, x := range simulatedX {
		model := at(x).model()
		if math.IsNaN(evaluate(x).Price) {
			continue
		}
		replays, err := waiting.Simulate(waiting.PoissonTrace(model.Rate, model.Service, simulatedJobs, 1), waiting.Setup{
			Policy: model.Policy, Order: order, Servers: at(x).servers,
			Server: waiting.Size{Cores: 1, Price: model.FixedPrice}, OnDemand: []waiting.Size{{Cores: 1, Price: model.OnDemandPrice}},
		})
		if s.check(err); err == nil {
			line.simulatedX, line.simulated = append(line.simulatedX, x), append(line.simulated, replays[0].Outcome)
		}
	}
	return line
}

func withServers(p waiting.Policy) func(float64) waitingCase {
	return func(servers float64) waitingCase { return waitingCase{p, int(servers)} }
}

func (s *sheet) byServers(name string, p waiting.Policy) waitingLine {
	return s.line(name, waiting.FirstCome, steps(70, 130, 1), steps(73, 123, 10), withServers(p))
}

// measure is one thing to plot about an outcome.
type measure struct {
	label string
	of    func(waiting.Outcome) float64
}

var (
	price       = measure{"normalized price", func(o waiting.Outcome) float64 { return o.NormalizedPrice }}
	meanWait    = measure{"mean wait (s)", func(o waiting.Outcome) float64 { return o.MeanWaitSeconds }}
	opportunity = measure{"opportunity cost ($)", waiting.Outcome.OpportunityCost}
)

const serversLabel = "fixed servers"

func (m measure) panel(title, xLabel string, lines ...waitingLine) chart.Panel {
	p := panel(title, xLabel, m.label)
	for i, line := range lines {
		points := chart.Series{X: line.simulatedX, Y: each(line.simulated, m.of), Color: i + 1, Style: chart.Points}
		if len(line.x) == 0 {
			points.Name, points.Style = line.name, chart.LinePoints
		} else {
			p.Series = append(p.Series, chart.Series{Name: line.name, X: line.x, Y: each(line.model, m.of), Color: i + 1})
		}
		if len(points.X) > 0 {
			p.Series = append(p.Series, points)
		}
	}
	return p
}

func drawWaiting(s *sheet) {
	base := map[waiting.Kind]waitingLine{}
	var waiters, shortestFirst []waitingLine
	for _, kind := range waiting.Kinds() {
		name := strings.Replace(strings.ToUpper(string(kind)), "COMPOUND", "compound", 1)
		if base[kind] = s.byServers(name, policy(kind)); kind != waiting.NoJobsWait {
			waiters = append(waiters, base[kind])
			shortestFirst = append(shortestFirst, s.line(name, waiting.ShortestFirst, nil, []float64{75, 85, 93, 97, 101, 105, 115}, withServers(policy(kind))))
		}
	}
	ajw, njw, ljw, compound := base[waiting.AllJobsWait], base[waiting.NoJobsWait], base[waiting.LongJobsWait], base[waiting.Compound]

	marginal := panel("Figure 3", serversLabel, "utilization of the last server", curve("NJW", njw.x, func(servers float64) float64 {
		return 100 * (mmn.ErlangB(int(servers)-1, 100) - mmn.ErlangB(int(servers), 100))
	}))
	marginal.References = []chart.Reference{{Name: "discount", Value: 0.4}}
	s.add("02-03", "Figures 2 and 3: all jobs wait, and no jobs wait",
		price.panel("Figure 2", serversLabel, ajw), meanWait.panel("Figure 2", serversLabel, ajw), price.panel("Figure 3", serversLabel, njw), marginal)

	drawWaitThresholds(s, base)
	drawShortJobs(s)
	s.add("12-14", "Figures 12 to 14: the compound policy, and opportunity costs",
		price.panel("Figure 12", serversLabel, compound, ljw), meanWait.panel("Figure 12", serversLabel, compound, ljw),
		opportunity.panel("Figure 13: first come, first served", serversLabel, waiters...),
		opportunity.panel("Figure 14: shortest job first, simulated", serversLabel, shortestFirst...))
}

func drawWaitThresholds(s *sheet, base map[waiting.Kind]waitingLine) {
	ajw, njw, ajwt, sww := base[waiting.AllJobsWait], base[waiting.NoJobsWait], base[waiting.AllJobsWaitThreshold], base[waiting.ShortWaitsWait]
	var thresholds, over, under []waitingLine
	for _, wait := range []time.Duration{time.Minute, 5 * time.Minute, 15 * time.Minute} {
		thresholds = append(thresholds, s.byServers(fmt.Sprintf("b = %v s", wait.Seconds()), waiting.Policy{Kind: waiting.AllJobsWaitThreshold, MaxWait: wait}))
	}
	s.add("04-06", "Figures 4 to 6: a threshold on waiting",
		price.panel("Figure 4: AJW-T", serversLabel, append(thresholds, ajw, njw)...), meanWait.panel("Figure 5: AJW-T", serversLabel, thresholds...),
		meanWait.panel("Figure 6: b = 900 s", serversLabel, ajwt, sww))

	mistaken := func(mistakes waiting.Mistakes) waitingLine {
		p := policy(waiting.ShortWaitsWait)
		p.WaitMistakes = mistakes
		return s.byServers(fmt.Sprintf("%.0f%% wrong", 100*(mistakes.Over+mistakes.Under)), p)
	}
	over = append(over, sww, mistaken(waiting.Mistakes{Over: 0.03}), mistaken(waiting.Mistakes{Over: 0.05}), mistaken(waiting.Mistakes{Over: 0.1}), njw)
	under = append(under, sww, mistaken(waiting.Mistakes{Under: 0.25}), mistaken(waiting.Mistakes{Under: 0.5}), mistaken(waiting.Mistakes{Under: 0.75}), ajwt)
	s.add("07-09", "Figures 7 to 9: SWW with mispredicted waits",
		price.panel("Figure 7: over-prediction", serversLabel, over...), meanWait.panel("Figure 8: over-prediction", serversLabel, over...),
		meanWait.panel("Figure 9: under-prediction", serversLabel, under...))
}

func drawShortJobs(s *sheet) {
	const servers, thresholdLabel, mistakeLabel = 101, "short-job threshold (s)", "share mispredicted"
	byThreshold := func(kind waiting.Kind, simulatedX []float64) waitingLine {
		return s.line(strings.ToUpper(string(kind)), waiting.FirstCome, steps(0, 600, 5), simulatedX, func(t float64) waitingCase {
			return waitingCase{waiting.Policy{Kind: kind, ShortJob: time.Duration(t) * time.Second}, servers}
		})
	}
	lines := []waitingLine{byThreshold(waiting.LongJobsWait, steps(120, 600, 120)), byThreshold(waiting.AllJobsWait, nil), byThreshold(waiting.NoJobsWait, nil)}
	s.add("10", "Figure 10: long jobs wait, on 101 servers", price.panel("", thresholdLabel, lines...), meanWait.panel("", thresholdLabel, lines...))

	byMistakes := func(name string, unit waiting.Mistakes) waitingLine {
		return s.line(name, waiting.FirstCome, steps(0, 1, 0.02), steps(0, 0.8, 0.2), func(share float64) waitingCase {
			p := policy(waiting.LongJobsWait)
			p.RunMistakes = waiting.Mistakes{Over: share * unit.Over, Under: share * unit.Under}
			return waitingCase{p, servers}
		})
	}
	lines = []waitingLine{byMistakes("over-predicted", waiting.Mistakes{Over: 1}), byMistakes("under-predicted", waiting.Mistakes{Under: 1})}
	s.add("11", "Figure 11: LJW with mispredicted run times, on 101 servers",
		price.panel("(a)", mistakeLabel, lines...), meanWait.panel("(b)", mistakeLabel, lines...), opportunity.panel("(c)", mistakeLabel, lines...))
}
