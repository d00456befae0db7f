package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

type restoreReport struct {
	Domains []daemon.Restored `json:"domains"`
}

func (r restoreReport) writeText(w io.Writer) {
	if len(r.Domains) == 0 {
		fmt.Fprintln(w, "Nothing to restore: the journal is empty.")
	}
	for _, domain := range r.Domains {
		outcome := "restored to " + domain.Settings
		switch {
		case domain.Error != "":
			outcome = "not restored"
		case domain.Awaited:
			outcome = "not on this host; its entry is kept, since a saved or migrated guest comes back with our settings"
		case domain.Settings == "":
			outcome = "gone, so there is nothing to put back"
		}
		fmt.Fprintf(w, "%s\t%s\n", status.Printable(domain.Domain), outcome)
	}
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Put back the settings that a crashed daemon had journalled",
		Long: `Put back the settings that guests had before the daemon first changed them. The daemon does this
itself when it stops, so this is for after a crash. Whatever somebody else has set since stays.

The journal holds all that is needed. Give its folder with --state-dir, or the settings, of which
only state_dir has to be readable.`,
		Example: "  rtdstune restore --state-dir /var/lib/rtdstune",
		Args:    cobra.NoArgs,
	}
	path := configFlag(cmd)
	stateDir := cmd.Flags().String("state-dir", "", "the journal's `folder`, in place of state_dir in the settings")
	cobra.CheckErr(cmd.MarkFlagDirname("state-dir"))
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		base, err := config.SalvageBase(*path)
		if cmd.Flags().Changed("state-dir") {
			// Only a version 1 journal, which names no driver, has any use for the settings.
			base.StateDir = *stateDir
			_, err = os.ReadDir(*stateDir)
		} else if err != nil {
			err = fmt.Errorf("%w\nname the journal's folder with --state-dir instead", err)
		}
		if err != nil {
			return badInput(err)
		}
		domains, err := daemon.Restore(cmd.Context(), base, daemon.RealWorld())
		if err != nil && len(domains) == 0 {
			return err
		}
		return errors.Join(err, printReport(cmd, restoreReport{append([]daemon.Restored{}, domains...)}))
	}
	return cmd
}
