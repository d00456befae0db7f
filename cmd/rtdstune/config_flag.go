package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/input/config"
)

func configFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().String("config", config.DefaultPath, "the settings `file`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
	return path
}

// badSettings marks an error from reading the settings, and says what to do if there are none.
func badSettings(path string, err error) error {
	if _, statErr := os.Stat(path); err != nil && errors.Is(statErr, fs.ErrNotExist) {
		create := "rtdstune init"
		if path != config.DefaultPath {
			create += " --out " + shellWord(path)
		}
		err = fmt.Errorf("there are no settings at %s\nto look at this host and write them, run: %s\nif they are elsewhere, name the file with --config", path, create)
	}
	return badInput(err)
}

// daemonAddress is where the daemon with these settings listens.
func daemonAddress(settingsPath string) (string, error) {
	base, err := config.LoadBase(settingsPath)
	return base.Listen, badSettings(settingsPath, err)
}
