package config

import (
	"net"
	"strconv"
)

func (r *problems) base(raw baseSection) Base {
	host := Host{Driver: raw.Host.Driver, XL: raw.Host.XL, URI: raw.Host.URI, Pin: raw.Host.Pin, NoHypercalls: !raw.Host.Hypercalls}
	oneOf(r, "host.driver", host.Driver, XL, Libvirt, Cgroup)
	if host.URI != "" && host.Driver != Libvirt {
		r.add("host.uri", "only the libvirt driver has one")
	}
	_, port, err := net.SplitHostPort(raw.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		r.add("listen", "%q is not an address such as 127.0.0.1:9770", raw.Listen)
	}
	if raw.StateDir == "" {
		r.add("state_dir", "name a folder")
	}
	return Base{Host: host, Listen: raw.Listen, StateDir: r.resolve(raw.StateDir)}
}

func (r *problems) log(section logSection) Log {
	log := Log{JSON: section.Format == "json"}
	oneOf(r, "log.format", section.Format, "text", "json")
	if oneOf(r, "log.level", section.Level, "debug", "info", "warn", "error") {
		_ = log.Level.UnmarshalText([]byte(section.Level))
	}
	return log
}
