package main

import (
	"encoding/json"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"
)

// report is a command's result: JSON by its field tags, or text by its own method.
type report interface {
	writeText(w io.Writer)
}

func jsonFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("json", false, "print one JSON object instead of text")
}

// printReport writes the result to standard output. In text, tabs line up as columns.
func printReport(cmd *cobra.Command, result report) error {
	if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(result)
	}
	return writeColumns(cmd.OutOrStdout(), result)
}

func writeColumns(w io.Writer, result report) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	result.writeText(columns)
	return columns.Flush()
}
