package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "rtdstune",
		Short:         "Hold latency objectives on a Xen host with the least CPU",
		Version:       version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	addGroup(root, "Tune a host:", newInitCommand(), newCheckCommand(), newRunCommand(), newStatusCommand(), newFitCommand(),
		newRestoreCommand(), newDemoCommand(), newReplayCommand())
	addGroup(root, "Ask the latency model:", newPredictCommand(), newSimulateCommand(), newPlanCommand(), newSweepCommand(), newFiguresCommand())
	addGroup(root, "Measure a service:", newLoadgenCommand(), newServeCommand(), newCalibrateCommand())
	addGroup(root, "Plan capacity:", newAnalyzeCommand())
	markRunFailures(root)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// markRunFailures gives an exit code to every error that a command returns. An error without one
// then comes from cobra's own checks of the command line.
func markRunFailures(cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			err := run(cmd, args)
			if _, marked := errors.AsType[exitError](err); marked {
				return err
			}
			return withExitCode(exitFailed, err)
		}
	}
	for _, child := range cmd.Commands() {
		markRunFailures(child)
	}
}
