package main

import (
	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
)

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Hold the objectives in the settings, until stopped",
		Long: `Measure each service, guarantee it the least budget that holds its objectives, and lend it the rest.
Every change is logged with its reason. SIGHUP reloads the settings. SIGTERM or Ctrl-C puts
back the settings that the guests had.`,
		Example: "  rtdstune run --config rtdstune.yaml --dry-run",
		Args:    cobra.NoArgs,
	}
	path := configFlag(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "measure and log what would be set, but change nothing")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		load := func() (config.Settings, error) { return config.Load(*path) }
		settings, err := load()
		if err != nil {
			return badSettings(*path, err)
		}
		daemon.TreadLightly()
		return daemon.Run(cmd.Context(), settings, load, daemon.Options{
			World: daemon.RealWorld(), DryRun: *dryRun, Version: version, Log: daemon.NewLogger(cmd.ErrOrStderr(), settings.Log),
		})
	}
	return cmd
}
