package daemon

import (
	"context"
	"log/slog"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// notices logs a condition when it begins and when it ends, and is quiet while it lasts.
type notices struct {
	log *slog.Logger
	// standing and current hold the conditions of the last interval and of this one.
	standing, current map[condition]bool
	writeErrors       map[string]error
	// proposals holds, by domain, what a dry run last said that it would set.
	proposals map[string]string
}

type condition struct{ kind, subject string }

func (n *notices) firstProposal(domain, settings string) bool {
	if n.proposals == nil {
		n.proposals = map[string]string{}
	}
	first := n.proposals[domain] != settings
	n.proposals[domain] = settings
	return first
}

// begins notes that a condition holds, and reports whether it is new.
func (n *notices) begins(kind, subject string) bool {
	n.current[condition{kind, subject}] = true
	return !n.standing[condition{kind, subject}]
}

func (n *notices) announce(s *status.Status) {
	n.standing, n.current = n.current, map[condition]bool{}
	if s.HostError != "" {
		if n.begins("host", "") {
			n.log.Error("the host cannot be read; nothing is changed meanwhile", "cause", s.HostError)
		}
	} else if n.standing[condition{"host", ""}] {
		n.log.Info("the host can be read again")
	}
	for domain, err := range n.writeErrors {
		if n.begins("write", domain) {
			n.log.Error("a write failed and will be tried again", "domain", domain, "cause", err)
		}
	}
	for _, warning := range s.Warnings {
		if n.begins("warning", warning) {
			n.log.Warn(warning)
		}
	}
	inUse := map[string]bool{}
	for _, service := range s.Services {
		inUse[service.Pool] = true
		n.announceState(service)
	}
	for _, pool := range s.Pools {
		if pool.Notice != "" && (inUse[pool.Name] || len(s.Pools) == 1) && n.begins("pool", pool.Name) {
			n.log.Warn(pool.Notice, "pool", pool.Name, "scheduler", pool.Scheduler)
		}
	}
}

func (n *notices) announceState(service status.Service) {
	level := slog.LevelWarn
	switch service.State {
	case explain.Holding:
		if n.standing[condition{"trouble", service.Name}] {
			n.log.Info("holding again", "service", service.Name)
		}
		return
	case explain.Learning, explain.Saturated:
		// These pass by themselves, and the changes that they lead to are logged.
		level = slog.LevelDebug
		if n.standing[condition{"trouble", service.Name}] {
			n.begins("trouble", service.Name)
		}
	default:
		n.begins("trouble", service.Name)
	}
	if n.begins(string(service.State), service.Name) {
		n.log.Log(context.Background(), level, string(service.State), "service", service.Name, "cause", service.Detail)
	}
}
