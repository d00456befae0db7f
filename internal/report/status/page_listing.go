package status

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/internal/control/explain"
)

const (
	// cardsPerPage bounds the work of one request, however many services there are.
	cardsPerPage = 25
	// lateRatio is how far measured latency may pass its target before that is trouble. A budget
	// with no loan puts it close to the target, so it crosses by chance. The alert rules use the same figure.
	lateRatio = 1.1
	// lowHeadroom is the claimable headroom below which the alert rules warn.
	lowHeadroom = 1.3
)

// tone is how much attention something needs, most first. Its name is a class in the style sheet.
type tone int

const (
	bad tone = iota
	warn
	busy
	good
	away
)

func (t tone) String() string { return [...]string{"bad", "warn", "busy", "good", "away"}[t] }

var stateTones = map[explain.State]tone{
	explain.Short: bad, explain.Infeasible: bad, explain.Spinning: bad, explain.Untunable: bad,
	explain.Saturated: warn, explain.Unmeasured: warn, explain.Learning: busy, explain.Holding: good, explain.Absent: away,
}

// late reports whether an objective is being missed. The first has a history, and must also have
// been late for most of its last points, so that chance does not reorder the page.
func (s *Service) late(objective int) bool {
	const lastPoints = 12
	limit := lateRatio * s.Objectives[objective].TargetSeconds
	votes := 0
	if objective == 0 {
		for _, point := range s.History[max(0, len(s.History)-lastPoints):] {
			if float64(point.MeasuredSeconds) > limit {
				votes++
			} else {
				votes--
			}
		}
	}
	return votes >= 0 && s.Objectives[objective].MeasuredSeconds > limit
}

func (s *Service) anyLate() bool {
	for i := range s.Objectives {
		if s.late(i) {
			return true
		}
	}
	return false
}

func (s *Service) tone() tone {
	switch byState := stateTones[s.State]; {
	case byState == away:
		return away
	case s.WriteError != "":
		return bad
	case s.SourceError != "" || s.anyLate():
		return min(byState, warn)
	default:
		return byState
	}
}

// selection is the part of the services that the address asks for.
type selection struct {
	Search string
	State  explain.State
	Page   int
	// Paused stops the refreshing.
	Paused bool
}

func parseSelection(query url.Values) selection {
	number, _ := strconv.Atoi(query.Get("page"))
	return selection{strings.TrimSpace(query.Get("q")), explain.State(query.Get("state")), number, query.Get("refresh") == "off"}
}

// link is relative, so that the page works under a proxy's prefix.
func (s selection) link() string {
	query := url.Values{}
	if s.Search != "" {
		query.Set("q", s.Search)
	}
	if s.State != "" {
		query.Set("state", string(s.State))
	}
	if s.Page > 1 {
		query.Set("page", strconv.Itoa(s.Page))
	}
	if s.Paused {
		query.Set("refresh", "off")
	}
	return "?" + query.Encode()
}

func (s selection) matches(service *Service) bool {
	has := func(text string) bool { return strings.Contains(strings.ToLower(text), strings.ToLower(s.Search)) }
	return (s.State == "" || s.State == service.State) && (has(service.Name) || has(service.Domain) || has(service.Pool))
}

// listing is one page of the selected services, troubled ones first, and the links to the others.
type listing struct {
	selection
	Cards   []card
	Filters []filter
	// First and Last number the cards, from 1, among the Matches.
	First, Last, Matches int
	// Previous and Next are empty at the ends.
	Previous, Next string
	TogglePause    string
	// tones counts all services, selected or not.
	tones [away + 1]int
}

// filter is a link to the services in one state.
type filter struct {
	Name, Link string
	Tone       tone
	Count      int
	Current    bool
}

func newListing(s *Status, selected selection) listing {
	l := listing{selection: selected}
	var matches []*Service
	for i := range s.Services {
		service := &s.Services[i]
		l.tones[service.tone()]++
		if selected.matches(service) {
			matches = append(matches, service)
		}
	}
	slices.SortFunc(matches, func(a, b *Service) int {
		return cmp.Or(cmp.Compare(a.tone(), b.tone()), cmp.Compare(b.Priority, a.Priority), strings.Compare(a.Name, b.Name))
	})
	pages := max(1, (len(matches)+cardsPerPage-1)/cardsPerPage)
	l.Page = min(max(l.Page, 1), pages)
	l.First, l.Last, l.Matches = (l.Page-1)*cardsPerPage+1, min(l.Page*cardsPerPage, len(matches)), len(matches)
	for _, service := range matches[l.First-1 : l.Last] {
		l.Cards = append(l.Cards, newCard(service))
	}
	if l.Page > 1 {
		l.Previous = selection{l.Search, l.State, l.Page - 1, l.Paused}.link()
	}
	if l.Page < pages {
		l.Next = selection{l.Search, l.State, l.Page + 1, l.Paused}.link()
	}
	l.TogglePause = selection{l.Search, l.State, l.Page, !l.Paused}.link()
	l.Filters = selected.filters(s.Services)
	return l
}

func (s selection) filters(services []Service) []filter {
	counts := map[explain.State]int{}
	for i := range services {
		counts[services[i].State]++
	}
	var filters []filter
	for _, state := range explain.States {
		if counts[state] > 0 || state == s.State {
			link := selection{State: state, Paused: s.Paused}.link()
			filters = append(filters, filter{string(state), link, stateTones[state], counts[state], state == s.State})
		}
	}
	slices.SortStableFunc(filters, func(a, b filter) int { return cmp.Compare(a.Tone, b.Tone) })
	all := filter{"all", selection{Paused: s.Paused}.link(), away, len(services), s.State == "" && s.Search == ""}
	return append([]filter{all}, filters...)
}
