package check

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

func checkRights(settings config.Settings) Finding {
	const subject = "rights"
	switch {
	case settings.Host.Driver == config.Cgroup:
		for _, folder := range settings.Domains() {
			for _, name := range []string{"cpu.max", "cpu.cfs_quota_us"} {
				path := filepath.Join(folder, name)
				if err := unix.Access(path, unix.W_OK); err != nil && !errors.Is(err, fs.ErrNotExist) {
					return Finding{subject, Failed, fmt.Sprintf("%s cannot be written: %v", path, err), "run as root, or delegate the group to this user"}
				}
			}
		}
		return Finding{Subject: subject, Verdict: OK, Message: "the control groups can be written"}
	case os.Geteuid() == 0:
		return Finding{Subject: subject, Verdict: OK, Message: "running as root"}
	case settings.Host.Driver == config.Libvirt:
		return Finding{subject, Warning, "not running as root", "run as root, unless this is KVM and the user may change guests through libvirt"}
	}
	return Finding{subject, Failed, "not running as root, which xl needs", "run as root"}
}

func checkState(folder string) Finding {
	const subject = "journal"
	nearest := folder
	for errors.Is(unix.Access(nearest, unix.F_OK), fs.ErrNotExist) {
		nearest = filepath.Dir(nearest)
	}
	if err := unix.Access(nearest, unix.W_OK); err != nil {
		return Finding{subject, Failed, fmt.Sprintf("%s cannot be written: %v", nearest, err), "run as root, or change state_dir"}
	}
	var space unix.Statfs_t
	if unix.Statfs(nearest, &space) == nil && space.Blocks > 0 && space.Bfree == 0 {
		return Finding{subject, Failed, "the disk that holds " + folder + " is full", "free some space, or change state_dir"}
	}
	entries, err := journal.Peek(folder)
	if err != nil {
		return Finding{subject, Failed, err.Error(), "the daemon will not start until the journal can be read or has been moved away"}
	}
	return Finding{Subject: subject, Verdict: OK, Message: fmt.Sprintf("%s can be written, and holds the original settings of %d domains", folder, len(entries))}
}

func checkListen(ctx context.Context, address string) Finding {
	const subject = "listen"
	listener, err := net.Listen("tcp", address)
	if err != nil {
		if errors.Is(err, unix.EADDRINUSE) {
			if _, statusErr := status.Fetch(ctx, address); statusErr == nil {
				return Finding{Subject: subject, Verdict: OK, Message: "a daemon is running at " + address}
			}
		}
		return Finding{subject, Failed, err.Error(), "change listen"}
	}
	defer listener.Close()
	if bound, ok := listener.Addr().(*net.TCPAddr); ok && !bound.IP.IsLoopback() {
		return Finding{subject, Warning, address + " shows the guests' names and load to the network, with no password", "keep it behind a firewall, or listen on 127.0.0.1"}
	}
	return Finding{Subject: subject, Verdict: OK, Message: address + " is free"}
}
