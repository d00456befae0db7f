package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/config"
	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/status"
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
		if domain.Error != "" {
			outcome = "not restored"
		} else if domain.Settings == "" {
			outcome = "gone or in another pool, so there is nothing to put back"
		}
		fmt.Fprintf(w, "%s\t%s\n", status.Printable(domain.Domain), outcome)
	}
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Put back the settings that a crashed daemon had journalled",
		Long: `Put back the settings that guests had before the daemon first changed them. The daemon does this
itself when it stops, so this is for after a crash. It reads only host and state_dir from the settings.`,
		Args: cobra.NoArgs,
	}
	path := configFlag(cmd)
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		base, err := config.LoadBase(*path)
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
