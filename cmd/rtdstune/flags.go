package main

import (
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

// positiveNumber is a flag that takes a finite number above zero. Zero means that it was not given.
type positiveNumber float64

func (n *positiveNumber) Type() string   { return "number" }
func (n *positiveNumber) String() string { return strconv.FormatFloat(float64(*n), 'g', -1, 64) }

func (n *positiveNumber) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	switch {
	case err != nil || math.IsNaN(value) || math.IsInf(value, 0):
		return errors.New("it is not a finite number")
	case value <= 0:
		return errors.New("it must be above zero")
	}
	*n = positiveNumber(value)
	return nil
}

// positiveDuration is a flag that takes a duration above zero. Zero means that it was not given.
type positiveDuration time.Duration

func (d *positiveDuration) Type() string { return "duration" }

func (d *positiveDuration) String() string {
	if *d == 0 {
		return "0" // which keeps a default out of the help
	}
	return units.Duration(time.Duration(*d))
}

func (d *positiveDuration) Set(text string) error {
	value, err := units.ParsePositiveDuration(text)
	*d = positiveDuration(value)
	return err
}

// numberFlag adds a flag for a positive number, whose default is the value at target.
func numberFlag(cmd *cobra.Command, target *float64, name, usage string) {
	cmd.Flags().Var((*positiveNumber)(target), name, usage)
}

// durationFlag adds a flag for a positive duration, whose default is the value at target.
func durationFlag(cmd *cobra.Command, target *time.Duration, name, usage string) {
	cmd.Flags().Var((*positiveDuration)(target), name, usage)
}

func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
}
