package advice

import (
	"fmt"
	"math"

	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// OwnershipAdvice is the waiting model's answer for the host.
type OwnershipAdvice struct {
	// CPUs is what is worth owning, StandingCPUs included.
	CPUs             float64 `json:"cpus"`
	PresentCPUs      float64 `json:"present_cpus"`
	StandingCPUs     float64 `json:"standing_cpus"`
	UnmetCPUs        float64 `json:"unmet_cpus"`
	OnDemandFraction float64 `json:"on_demand_fraction"`
	MeanWaitSeconds  float64 `json:"mean_wait_seconds"`
}

// BlockingAdvice is the overflow model's answer for the host.
type BlockingAdvice struct {
	// New is the chance that a guest is turned away, and Overflow the same for a service's call
	// for more CPU.
	New      float64 `json:"new"`
	Overflow float64 `json:"overflow"`
	// Slots is how many guests of the mean size fit beside the standing ones.
	Slots int `json:"slots"`
}

// adviseOnTraffic runs a model that needs a stream of guests, and says which stream it had.
func (s State) adviseOnTraffic(model Model, advise func(traffic) (Item, error)) Item {
	guests, ok := s.guests.traffic(s.settings.Guests)
	if !ok {
		return noAnswer(model, "", fmt.Sprintf(
			"Too few guests have come and gone lately (%d in all; %d are needed). To get advice now, set advice.guests.starts_per_hour and lifetime.",
			s.guests.seenEnds, s.settings.Guests.MinSeen))
	}
	item, err := advise(guests)
	if err != nil {
		return noAnswer(model, "", fmt.Sprintf("The %s model has no answer: %v.", model, err))
	}
	source := "as measured"
	if guests.basis == FromSettings {
		source = "from the settings"
	}
	item.Model, item.Basis = model, guests.basis
	item.Sentence += fmt.Sprintf(" (%s guests an hour, each of %s CPUs for %s, %s).",
		figure(3600*guests.rate), figure(guests.cpus), units.Duration(guests.lifetime), source)
	return item
}

func (s State) hostCPUs() (cpus float64) {
	for _, pool := range s.pools {
		cpus += pool.cpus
	}
	return cpus
}

func (s State) adviseOwnership(guests traffic) (Item, error) {
	settings, unmet := s.settings.Waiting, s.unmet.meanCPUs()
	best, err := waiting.Model{
		// Unmet demand is work that would have come had there been room, so it counts as more guests.
		Rate:    guests.rate + unmet/guests.cpus/guests.lifetime.Seconds(),
		Service: guests.lifetime, FixedPrice: settings.FixedPrice, OnDemandPrice: settings.OnDemandPrice,
		Policy: waiting.Policy{Kind: waiting.Kind(settings.Policy), MaxWait: settings.MaxWait, ShortJob: settings.ShortJob},
	}.Cheapest(0)
	if err != nil {
		return Item{}, err
	}
	cpus := s.guests.standingCPUs + float64(best.Servers)*guests.cpus
	return Item{
		Sentence: fmt.Sprintf("Own %s CPUs and rent for %s of guests; the host has %s",
			figure(cpus), units.Percent(best.OnDemandFraction), figure(s.hostCPUs())),
		Ownership: &OwnershipAdvice{cpus, s.hostCPUs(), s.guests.standingCPUs, unmet, best.OnDemandFraction, best.MeanWaitSeconds},
	}, nil
}

// leastUnmetGuests is the mean shortfall, in guests, below which it is too faint or too old to count.
const leastUnmetGuests = 0.01

func (s State) adviseBlocking(guests traffic) (Item, error) {
	fit := math.Floor((s.hostCPUs()-s.guests.standingCPUs)/guests.cpus + 1e-6)
	if fit < 1 {
		return Item{Sentence: "The standing domains leave no room for a new guest", Blocking: &BlockingAdvice{New: 1, Overflow: 1}}, nil
	}
	settings, slots := s.settings.Overflow, int(min(fit, overflow.MaxSlots))
	system := overflow.System{
		// A larger host is modelled as the largest one allowed, under the same load for its size.
		Rate: guests.rate * float64(slots) / fit, Service: guests.lifetime, Hosts: 1, Slots: slots, JobSlots: slots,
		QueueSize: settings.QueueSize, Threshold: settings.Threshold, Lookup: settings.Lookup, Startup: settings.Startup,
	}
	if unmet := s.unmet.meanCPUs() / guests.cpus; unmet >= leastUnmetGuests && slots > 1 {
		// Shortfalls are the model's forks: they last as long as measured, hold as much on average,
		// and have slots kept for their mean and one standard deviation.
		jobs := min(system.Rate*guests.lifetime.Seconds(), float64(slots))
		share := min(unmet/jobs, 0.99)
		system.MaxForks, system.JobSlots = 1, max(1, slots-int(math.Ceil(unmet+math.Sqrt(unmet))))
		system.ForkService = max(1, seconds(s.unmet.shortSeconds/max(1, s.unmet.spells)))
		system.ForkRate = share / (1 - share) / system.ForkService.Seconds()
	}
	result, err := system.Solve()
	if err != nil {
		return Item{}, err
	}
	sentence := fmt.Sprintf("With room for %.0f guests, %s of new ones would be turned away", fit, units.Percent(result.New.Loss()))
	if system.MaxForks > 0 {
		sentence += fmt.Sprintf(", and %s of services' calls for more CPU", units.Percent(result.Overflow.Loss()))
	}
	return Item{Sentence: sentence, Blocking: &BlockingAdvice{result.New.Loss(), result.Overflow.Loss(), int(min(fit, math.MaxInt32))}}, nil
}
