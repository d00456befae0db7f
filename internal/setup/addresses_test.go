package setup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/config"
)

func tree(t *testing.T, files map[string]string) string {
	root := t.TempDir()
	for name, text := range files {
		path := filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

const (
	xenGuest = `[{"domid": 1, "config": {"nics": [{"devid": 0, "mac": "00:16:3e:17:42:ae", "bridge": "xenbr0", "nictype": "vif"},
		{"devid": 1, "mac": "00:16:3e:17:42:af", "ip": "192.0.2.9/24 127.0.0.1"}]}}]`
	kvmGuest = `<domstatus state='running' pid='1'><domain type='kvm' id='1'><devices>
		<interface type='network'><mac address='52:54:00:aa:bb:cc'/></interface></devices></domain></domstatus>`
	routes = "Local:\n  +-- 0.0.0.0/0 3 0 5\n     |-- 127.0.0.1\n        /32 host LOCAL\n     |-- 192.0.2.0\n        /24 link UNICAST\n" +
		"     |-- 192.0.2.4\n        /32 host LOCAL\n     |-- 192.0.2.255\n        /32 link BROADCAST\n"
)

func TestAddressesComeFromWhatTheHostKnows(t *testing.T) {
	root := tree(t, map[string]string{
		"proc/net/arp": `IP address       HW type     Flags       HW address            Mask     Device
192.0.2.3        0x1         0x2         00:16:3e:17:42:ae     *        xenbr0
192.0.2.4        0x1         0x0         00:16:3e:17:42:ae     *        xenbr0
169.254.0.7      0x1         0x2         00:16:3e:17:42:ae     *        xenbr0
192.0.2.5        0x1         0x2         00:16:3e:00:00:05     *        xenbr0
`,
		"var/lib/misc/dnsmasq.leases":           "2000 00:16:3E:17:42:AE 192.0.2.6 web *\n500 00:16:3e:17:42:ae 192.0.2.7 web *\n",
		"var/lib/libvirt/dnsmasq/virbr0.status": `[{"ip-address": "192.0.2.8", "mac-address": "52:54:00:aa:bb:cc", "expiry-time": 2000}]`,
	})
	now := time.Unix(1000, 0)
	got := fmt.Sprint(addressesOf(root, xenCards([]byte(xenGuest)), now), addressesOf(root, libvirtCards([]byte(kvmGuest)), now), localAddresses(routes))
	if want := "[192.0.2.3 192.0.2.6 192.0.2.9] [192.0.2.8] [192.0.2.4]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{xenGuest, kvmGuest, routes, "[::1]:80"} {
		f.Add(seed)
	}
	root := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		cards := append(xenCards([]byte(text)), libvirtCards([]byte(text))...)
		for _, address := range append(addressesOf(root, cards, time.Time{}), localAddresses(text)...) {
			if !address.IsGlobalUnicast() {
				t.Errorf("%v cannot be a guest's", address)
			}
		}
		if endpoints, err := endpointsAt(text); len(endpoints) == 0 == (err == nil) {
			t.Errorf("%d endpoints, and the error %v", len(endpoints), err)
		}
	})
}

func TestCgroupsAreServicesAndContainers(t *testing.T) {
	const top, procs = "sys/fs/cgroup/", "/cgroup.procs"
	root := tree(t, map[string]string{
		top + "init.scope" + procs: "1\n", top + "user.slice/session-1.scope" + procs: "2\n", top + "system.slice/rtdstune.service" + procs: "3\n",
		top + "system.slice/redis-server.service" + procs: "4\n", top + "system.slice/ended.service" + procs: "", top + "mine" + procs: "5\n",
		top + "system.slice/docker-" + strings.Repeat("ab", 32) + ".scope/payload" + procs: "6\n",
	})
	var names []string
	for _, folder := range findCgroups(root, []string{"/elsewhere/named/", "mine"}) {
		names = append(names, cgroupName(folder))
	}
	if got, want := strings.Join(names, " "), "mine docker-abababababab redis-server named"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTheDriverSuitsTheHost(t *testing.T) {
	for want, files := range map[config.Driver]map[string]string{
		config.XL:      {"proc/xen/capabilities": "control_d\n"},
		config.Libvirt: {libvirtGuests + "/web.xml": kvmGuest},
		config.Cgroup:  {"proc/xen/capabilities": ""},
	} {
		if got := (&draft{Options: Options{Root: tree(t, files)}}).likelyDriver(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
