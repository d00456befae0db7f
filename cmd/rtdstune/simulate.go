package main

import "github.com/spf13/cobra"

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Find the same latency by following each request",
		Long: `Follow random requests, or those of --arrivals, one by one through the scheduler's rules.
The simulator shares no code with predict's solver, so each checks the other.`,
		Example: "  rtdstune simulate --rate 40 --service 8.55ms --budget 6ms --period 10ms --requests 5000000 --seed 7",
	}
	addLatencyCommand(cmd).question.Simulate = true
	return cmd
}
