package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rtdstune/rtdstune/internal/report/status"
)

type statusReport struct{ status.Status }

func (r statusReport) writeText(w io.Writer) { r.WriteText(w) }

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what the running daemon has set, and why",
		Long: `Show how each service stands. NEED is the CPUs that hold its objectives, and LOAN what it has besides.
HEADROOM is how many times its present traffic it can take with both, and CLAIMABLE the same with all
that its priority could claim. A pool's FREE CPUs are those left after all needs.`,
		Args: cobra.NoArgs,
	}
	path := configFlag(cmd)
	jsonFlag(cmd)
	watch := cmd.Flags().BoolP("watch", "w", false, "keep showing it until Ctrl-C; with --json, print a line for each interval")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		address, err := daemonAddress(*path)
		if err != nil {
			return err
		}
		latest, err := status.Fetch(cmd.Context(), address)
		if err != nil {
			return err
		}
		if *watch {
			return watchStatus(cmd, address, latest)
		}
		return printReport(cmd, statusReport{latest})
	}
	return cmd
}

// watchStatus shows each new status, and waits through a restart of the daemon.
func watchStatus(cmd *cobra.Command, address string, latest status.Status) error {
	const every = 500 * time.Millisecond
	asJSON, _ := cmd.Flags().GetBool("json")
	var shown string
	var lost error
	for cmd.Context().Err() == nil {
		var frame bytes.Buffer
		out := cmd.OutOrStdout()
		switch {
		case lost != nil && asJSON:
			out = cmd.ErrOrStderr()
			fmt.Fprintln(&frame, lost)
		case lost != nil:
			fmt.Fprintln(&frame, lost)
		case asJSON:
			_ = json.NewEncoder(&frame).Encode(latest) // It has just been decoded.
		default:
			_ = writeColumns(&frame, statusReport{latest}) // A buffer takes every write.
		}
		text := frame.String()
		if width, height, err := term.GetSize(int(os.Stdout.Fd())); err == nil && !asJSON {
			text = screen(text, width, height)
		}
		if text != shown {
			if _, err := io.WriteString(out, text); err != nil {
				return err
			}
			shown = text
		}
		select {
		case <-cmd.Context().Done():
		case <-time.After(every):
			latest, lost = status.Fetch(cmd.Context(), address)
		}
	}
	return nil
}

// screen draws text over a terminal's last frame, without the flicker of clearing it, and cuts off
// what would make it scroll. A size of zero is unknown.
func screen(text string, width, height int) string {
	const home, clearLine, clearBelow = "\x1b[H", "\x1b[K", "\x1b[J"
	var frame strings.Builder
	rows := 0
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, " \n")
		if rows++; width > 0 {
			rows += max(0, len([]rune(line))-1) / width
		}
		if height > 0 && rows >= height-1 {
			frame.WriteString("(more below)" + clearLine + "\n")
			break
		}
		frame.WriteString(line + clearLine + "\n")
	}
	return home + frame.String() + clearBelow
}
