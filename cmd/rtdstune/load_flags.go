package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/input/textfile"
	"github.com/rtdstune/rtdstune/loadgen"
)

// targetFlags name a service and its requests, for loadgen and calibrate.
type targetFlags struct {
	target                       loadgen.Target
	passwordFile, body, bodyFile string
}

func (f *targetFlags) add(cmd *cobra.Command) {
	flags, target := cmd.Flags(), &f.target
	flags.StringVar(&target.URL, "target", "", "the service's `URL`: http://, https://, redis://, rediss://, unix:// (Redis), memcached:// or memcacheds://")
	flags.StringArrayVar(&target.Redis.Commands, "command", nil, "a Redis or memcached `command`, such as '9:GET user:{1..1000}' (weight 9, a random key); repeat for a mix")
	flags.StringVar(&target.Redis.Preset, "preset", "", "a `workload` on keys of its own: sort (Redis only), get, set or get-set")
	flags.IntVar(&target.Redis.Items, "items", 0, "the length of the preset's list (default 20000), or its number of keys (default 1000)")
	flags.StringVar(&target.HTTP.Method, "method", "", "the HTTP method (default GET, or POST with a body)")
	flags.StringArrayVar(&target.HTTP.Headers, "header", nil, "an HTTP header `line`, such as 'Accept: text/plain'; may be repeated")
	flags.BoolVar(&target.HTTP.HTTP2, "http2", false, "send by HTTP/2, with or without TLS")
	flags.StringVar(&f.body, "body", "", "the HTTP request's body")
	flags.StringVar(&f.bodyFile, "body-file", "", "a `file` that holds the HTTP request's body")
	flags.StringVar(&f.passwordFile, "password-file", "", "a `file` that holds the password, which keeps it out of the process list")
	flags.StringVar(&target.TLS.CA, "tls-ca", "", "a PEM `file` of authorities to trust instead of the system's")
	flags.StringVar(&target.TLS.Certificate, "tls-cert", "", "a PEM `file` with a client certificate")
	flags.StringVar(&target.TLS.Key, "tls-key", "", "a PEM `file` with the client certificate's key")
	flags.StringVar(&target.TLS.ServerName, "tls-server-name", "", "the `name` to ask for in the handshake and to verify (default: the URL's host)")
	flags.BoolVar(&target.TLS.Insecure, "tls-insecure", false, "accept any server certificate")
	requireFlags(cmd, "target")
	cmd.MarkFlagsMutuallyExclusive("body", "body-file")
	// cobra's own check would print the stray argument, which may be a URL with its password.
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("%s takes only flags: give the URL with --target, and put quotes around a --command", cmd.Name())
		}
		return nil
	}
}

func (f *targetFlags) client() (*loadgen.Client, error) {
	target := f.target
	target.HTTP.Body = []byte(f.body)
	if f.bodyFile != "" {
		var err error
		if target.HTTP.Body, err = readBody(f.bodyFile); err != nil {
			return nil, fmt.Errorf("--body-file: %w", err)
		}
	}
	if f.passwordFile != "" {
		text, err := textfile.ReadFile(f.passwordFile, textfile.Options{MaxBytes: 4096, StrictUTF8: true})
		if err != nil {
			return nil, fmt.Errorf("--password-file: %w", err)
		}
		target.Password = strings.Trim(string(text), "\n")
		if target.Password == "" || strings.Contains(target.Password, "\n") {
			return nil, fmt.Errorf("--password-file: %s must hold one line, the password", f.passwordFile)
		}
	}
	return loadgen.NewClient(target)
}

func readBody(path string) ([]byte, error) {
	const limit = 64 << 20
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	body, err := io.ReadAll(io.LimitReader(file, limit+1))
	if len(body) > limit {
		return nil, fmt.Errorf("%s is larger than 64 MiB", path)
	}
	return body, err
}

// freshSeedFlag adds --seed. Without it every run differs, so that two at once are not in step.
func freshSeedFlag(cmd *cobra.Command, seed *uint64) {
	cmd.Flags().Uint64Var(seed, "seed", 0, "the random seed (default: a new one)")
	*seed = rand.Uint64N(1e9)
}

// checkOutputs fails before a long run, rather than after it, if a file could not be written.
func checkOutputs(paths ...string) error {
	for _, path := range paths {
		if path == "" {
			continue
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return fmt.Errorf("cannot write %s: it is a folder", path)
		} else if err == nil && !info.Mode().IsRegular() {
			continue // a pipe or a device
		}
		probe, err := os.CreateTemp(filepath.Dir(path), ".rtdstune-")
		if err != nil {
			return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
		}
		if err := errors.Join(probe.Close(), os.Remove(probe.Name())); err != nil {
			return err
		}
	}
	return nil
}

func checkListenAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil {
		return fmt.Errorf("--listen: %q is not an address such as 127.0.0.1:8080", address)
	}
	return nil
}
