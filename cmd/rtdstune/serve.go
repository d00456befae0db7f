package main

import (
	"errors"
	"fmt"
	"net"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/load/synthetic"
)

func newServeCommand() *cobra.Command {
	var (
		listen  string
		files   *inputFiles
		options synthetic.Options
	)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run an HTTP service that burns a chosen CPU time for each request",
		Long: `Run an HTTP service that burns a chosen CPU time for each request, first come, first served.
Time spent off the CPU does not count. /metrics has its counters and latency histogram.`,
		Example: "  rtdstune serve --listen 127.0.0.1:8080 --service mix:1ms@0.95,20ms@0.05",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			service, err := files.service()
			if err != nil {
				return err
			}
			options.Service = service.Dist
			if err := errors.Join(options.Validate(), checkListenAddress(listen)); err != nil {
				return badInput(err)
			}
			// Plain TCP: multipath sockets, the default, cost more and refuse some options.
			var config net.ListenConfig
			config.SetMultipathTCP(false)
			listener, err := config.Listen(cmd.Context(), "tcp", listen)
			if err != nil {
				return err
			}
			defer listener.Close()
			runtime.GOMAXPROCS(options.Workers)
			fmt.Fprintf(cmd.ErrOrStderr(), "serving %s of CPU a request at http://%s/\n", options.Service, listener.Addr())
			return synthetic.Serve(cmd.Context(), listener.(*net.TCPListener), options)
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8080", "the `address` to listen on")
	files = addFileFlags(cmd)
	files.addServiceFlag("")
	cmd.Flags().IntVar(&options.Workers, "workers", 1, "how many requests are worked on at once")
	freshSeedFlag(cmd, &options.Seed)
	requireFlags(cmd, "service")
	return cmd
}
