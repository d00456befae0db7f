package setup

import (
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// findCgroups lists the groups of services and containers, and any others that are named by a path.
func findCgroups(root string, named []string) (folders []string) {
	top := filepath.Join(root, "sys/fs/cgroup")
	if v1, err := filepath.EvalSymlinks(filepath.Join(top, "cpu")); err == nil {
		top = v1
	}
	// A group that ends during the walk is simply left out.
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, _ error) error {
		switch name := filepath.Base(path); {
		case path == top || !entry.IsDir():
			return nil
		case name == "user.slice" || name == "init.scope" || name == "rtdstune.service":
			return fs.SkipDir
		case len(ownProcesses(path)) == 0 && !strings.HasSuffix(name, ".service") && !strings.HasSuffix(name, ".scope"):
			return nil
		case len(processes(path)) > 0:
			folders = append(folders, path)
		}
		return fs.SkipDir
	})
	for _, name := range named {
		if path := filepath.Clean(name); filepath.IsAbs(path) && !slices.Contains(folders, path) {
			folders = append(folders, path)
		}
	}
	return folders
}

var containerID = regexp.MustCompile(`([0-9a-f]{12})[0-9a-f]{52}`)

// cgroupName is a group's unit, or its container's id as the container tools shorten it.
func cgroupName(folder string) string {
	name := strings.TrimSuffix(strings.TrimSuffix(filepath.Base(folder), ".service"), ".scope")
	return containerID.ReplaceAllString(name, "$1")
}

func ownProcesses(folder string) (pids []int) {
	text, _ := os.ReadFile(filepath.Join(folder, "cgroup.procs"))
	for _, field := range strings.Fields(string(text)) {
		if pid, err := strconv.Atoi(field); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}

func processes(folder string) []int {
	pids := ownProcesses(folder)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if entry.IsDir() {
			pids = append(pids, processes(filepath.Join(folder, entry.Name()))...)
		}
	}
	return pids
}

// cgroupEndpoints lists what may be read on the ports that a group's own processes listen on.
func cgroupEndpoints(root, folder string) (endpoints []endpoint) {
	proc := filepath.Join(root, "proc")
	programs := map[netip.AddrPort]string{}
	for _, pid := range processes(folder) {
		program, _ := os.ReadFile(filepath.Join(proc, strconv.Itoa(pid), "comm"))
		for _, address := range listeners(proc, pid) {
			programs[address] = strings.TrimSpace(string(program))
		}
	}
	for _, address := range slices.SortedFunc(maps.Keys(programs), netip.AddrPort.Compare) {
		for _, s := range services {
			if slices.Contains(s.programs, programs[address]) || slices.Contains(s.ports, address.Port()) {
				endpoints = append(endpoints, s.at(address.String()))
			}
		}
	}
	return endpoints
}

// listeners returns the TCP addresses on which a process listens, as they are reached from here.
func listeners(proc string, pid int) (addresses []netip.AddrPort) {
	const listening = 10
	folder := filepath.Join(proc, strconv.Itoa(pid))
	all, allErr := procfs.NewFS(proc)
	// A process's folder has the net folder of its own namespace.
	own, ownErr := procfs.NewFS(folder)
	if allErr != nil || ownErr != nil {
		return nil
	}
	process, err := all.Proc(pid)
	if err != nil {
		return nil
	}
	files, _ := process.FileDescriptorTargets()
	v4, _ := own.NetTCP()  //nolint:staticcheck // Netlink would show only our own namespace.
	v6, _ := own.NetTCP6() //nolint:staticcheck // As above.
	theirs, _ := os.Readlink(filepath.Join(folder, "ns/net"))
	ours, _ := os.Readlink(filepath.Join(proc, "self/ns/net"))
	for _, socket := range append(v4, v6...) {
		if socket.St != listening || !slices.Contains(files, fmt.Sprintf("socket:[%d]", socket.Inode)) {
			continue
		}
		host, _ := netip.AddrFromSlice(socket.LocalAddr)
		hosts := []netip.Addr{host.Unmap()}
		switch {
		case host.IsUnspecified() && theirs != ours:
			routes, _ := os.ReadFile(filepath.Join(folder, "net/fib_trie"))
			hosts = localAddresses(string(routes))
		case host.IsUnspecified() && host.Is4():
			hosts[0] = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		case host.IsUnspecified():
			hosts[0] = netip.IPv6Loopback()
		case theirs != ours && !host.IsGlobalUnicast():
			hosts = nil
		}
		for _, host := range hosts {
			addresses = append(addresses, netip.AddrPortFrom(host, uint16(socket.LocalPort)))
		}
	}
	return addresses
}

var localRoute = regexp.MustCompile(`(\S+)\n\s*/32 host LOCAL`)

// localAddresses reads a network namespace's own addresses from its fib_trie.
func localAddresses(routes string) []netip.Addr {
	var texts []string
	for _, match := range localRoute.FindAllStringSubmatch(routes, -1) {
		texts = append(texts, match[1])
	}
	return reachable(texts)
}
