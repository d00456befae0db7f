package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/setup"
)

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [GUEST...]",
		Short: "Look at the host, and write a first settings file",
		Long: `List the host's guests (for cgroups, its services and containers) with their use of CPU, and write
commented settings. For each guest that you name or pick, it finds the address from what the host
knows, tries the usual ports of Redis, memcached, nginx and Prometheus pages, watches the traffic, and
shows what a few objectives would need. It connects to no other guest.

On a terminal it asks for whatever the flags leave open. It never overwrites a file, and it changes
nothing on the host.`,
		Example: `  rtdstune init
  rtdstune init cache --slo p99=20ms --background batch
  rtdstune init --address api=192.0.2.7:8080 --out -`,
	}
	options := setup.Options{Addresses: map[string]string{}, Watch: 5 * time.Second, OpenHost: daemon.RealWorld().OpenHost, Root: "/"}
	flags := cmd.Flags()
	out := flags.String("out", config.DefaultPath, "the `file` to write; - is standard output")
	flags.Var(parsedFlag{"name", func(text string) error {
		if options.Host.Driver = config.Driver(text); !slices.Contains([]config.Driver{config.XL, config.Libvirt, config.Cgroup}, options.Host.Driver) {
			return errors.New("it must be xl, libvirt or cgroup")
		}
		return nil
	}}, "driver", "xl, libvirt or cgroup; by default, what the host suggests")
	flags.StringVar(&options.Host.XL, "xl", "", "the `path` of xl, if it is not on PATH")
	flags.StringVar(&options.Host.URI, "uri", "", "libvirt's `URI`, if it is not the usual one")
	objectivesFlag(cmd, &options.Objectives)
	flags.StringArrayVar(&options.Background, "background", nil, "a `guest` that is to run only on what the services leave; may be repeated")
	flags.Var(parsedFlag{"GUEST=HOST[:PORT]", func(text string) error {
		// A name may have an equals sign, and an address has none.
		at := strings.LastIndex(text, "=")
		if at < 1 || at == len(text)-1 {
			return errors.New("it is not GUEST=HOST or GUEST=HOST:PORT")
		}
		options.Addresses[text[:at]] = text[at+1:]
		return nil
	}}, "address", "where a guest listens, if the host does not know; may be repeated")
	durationFlag(cmd, &options.Watch, "watch", "how long to watch the services' traffic")

	cmd.RunE = func(cmd *cobra.Command, guests []string) error {
		if err := prepareInit(&options.Host, *out); err != nil {
			return badInput(err)
		}
		if options.Services, options.Out = guests, cmd.ErrOrStderr(); term.IsTerminal(int(os.Stdin.Fd())) {
			options.Answers = cmd.InOrStdin()
		}
		text, err := setup.Draft(cmd.Context(), options)
		if _, chosen := errors.AsType[setup.ChoiceError](err); chosen {
			return badInput(err)
		} else if err != nil {
			return err
		}
		if *out == "-" {
			_, err = cmd.OutOrStdout().Write(text)
			return err
		}
		if err := writeNewFile(*out, text); err != nil {
			return err
		}
		next := "rtdstune check\n  systemctl enable --now rtdstune\n  rtdstune status"
		if *out != config.DefaultPath {
			next = fmt.Sprintf("rtdstune check --config %[1]s\n  rtdstune run --config %[1]s", shellWord(*out))
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. Read it, and then run:\n  %s\n", *out, next)
		return nil
	}
	return cmd
}

// prepareInit refuses what would otherwise fail only after the operator has answered every question.
func prepareInit(host *config.Host, out string) (err error) {
	if _, err := os.Lstat(out); out != "-" && err == nil {
		return fmt.Errorf("%s exists, and is never overwritten: edit it, or name another file with --out", out)
	} else if out == "" {
		return errors.New("--out names no file")
	} else if out != "-" && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if host.URI != "" && host.Driver != "" && host.Driver != config.Libvirt {
		return errors.New("--uri is for the libvirt driver")
	}
	// The daemon runs from another folder.
	if strings.Contains(host.XL, "/") {
		host.XL, err = filepath.Abs(host.XL)
	}
	return err
}

// writeNewFile fails if the file exists, and leaves no part of one behind.
func writeNewFile(path string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// shellWord quotes text for a command that the operator may paste.
func shellWord(text string) string {
	if strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
