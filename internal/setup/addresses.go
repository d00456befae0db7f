package setup

import (
	"cmp"
	"context"
	"encoding/json"
	"encoding/xml"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// libvirtGuests is where libvirt describes its running KVM guests.
const libvirtGuests = "run/libvirt/qemu"

// card is a guest's network interface. IP has the addresses, if any, that its configuration gives it.
type card struct {
	MAC string `json:"mac" xml:"address,attr"`
	IP  string `json:"ip" xml:"-"`
}

// cardsOf asks the host for a guest's interfaces. What the guest says of itself is not believed.
func (d *draft) cardsOf(ctx context.Context, g *guest) []card {
	if g.pool.Scheduler == xenctl.CFS {
		text, _ := os.ReadFile(filepath.Join(d.Root, libvirtGuests, filepath.Base(g.Name)+".xml"))
		return libvirtCards(text)
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	xl := exec.CommandContext(ctx, cmp.Or(d.Host.XL, "xl"), "list", "-l", strconv.Itoa(g.ID))
	xl.WaitDelay = time.Second
	text, _ := xl.Output() // Without an answer the address is unknown, and the operator is told so.
	return xenCards(text)
}

func xenCards(text []byte) []card {
	var domains []struct{ Config struct{ NICs []card } }
	if json.Unmarshal(text, &domains) != nil || len(domains) != 1 {
		return nil
	}
	return domains[0].Config.NICs
}

func libvirtCards(text []byte) []card {
	var state struct {
		Cards []card `xml:"domain>devices>interface>mac"`
	}
	if xml.Unmarshal(text, &state) != nil {
		return nil
	}
	return state.Cards
}

// addressesOf looks the cards up in the host's table of neighbours and in its DHCP leases.
func addressesOf(root string, cards []card, now time.Time) []netip.Addr {
	known := slices.Concat(neighbours(root), dnsmasqLeases(root, now), libvirtLeases(root, now))
	var texts []string
	for _, c := range cards {
		texts = append(texts, strings.Fields(c.IP)...)
		for _, entry := range known {
			if c.MAC != "" && strings.EqualFold(entry.MAC, c.MAC) {
				texts = append(texts, entry.IP)
			}
		}
	}
	return reachable(texts)
}

// reachable keeps the addresses that can be a guest's own: not loopback, link-local or multicast ones.
func reachable(texts []string) (addresses []netip.Addr) {
	// A guest can claim any number of addresses, and trying them all would be a scan.
	const most = 4
	for _, text := range texts {
		text, _, _ = strings.Cut(text, "/")
		if address, err := netip.ParseAddr(text); err == nil && address.IsGlobalUnicast() && !slices.Contains(addresses, address) && len(addresses) < most {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// rows returns the fields of each line of a file that has at least so many.
func rows(path string, least int) (all [][]string) {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); len(fields) >= least {
			all = append(all, fields)
		}
	}
	return all
}

func neighbours(root string) (cards []card) {
	const unanswered = "0x0"
	for _, row := range rows(filepath.Join(root, "proc/net/arp"), 4) {
		if row[2] != unanswered {
			cards = append(cards, card{MAC: row[3], IP: row[0]})
		}
	}
	return cards
}

// current reports whether a lease still holds. An expiry of zero is none.
func current(expiry int64, now time.Time) bool { return expiry == 0 || expiry > now.Unix() }

func dnsmasqLeases(root string, now time.Time) (cards []card) {
	for _, row := range rows(filepath.Join(root, "var/lib/misc/dnsmasq.leases"), 3) {
		if expiry, err := strconv.ParseInt(row[0], 10, 64); err == nil && current(expiry, now) {
			cards = append(cards, card{MAC: row[1], IP: row[2]})
		}
	}
	return cards
}

func libvirtLeases(root string, now time.Time) (cards []card) {
	paths, _ := filepath.Glob(filepath.Join(root, "var/lib/libvirt/dnsmasq/*.status"))
	for _, path := range paths {
		var leases []struct {
			IP     string `json:"ip-address"`
			MAC    string `json:"mac-address"`
			Expiry int64  `json:"expiry-time"`
		}
		text, _ := os.ReadFile(path)
		_ = json.Unmarshal(text, &leases) // The file of a network without leases is empty.
		for _, lease := range leases {
			if current(lease.Expiry, now) {
				cards = append(cards, card{lease.MAC, lease.IP})
			}
		}
	}
	return cards
}
