package xenctl

import (
	"fmt"
	"strings"
)

const zeroUUID = "00000000-0000-0000-0000-000000000000"

// domainKeys makes UUIDs distinct. Xen does not: a stub domain has Domain-0's, and a guest that
// migrates within a host, or was started from a copied file, has another guest's. The domain with the
// lowest id keeps the UUID, and each other gets "/" and its id after it.
type domainKeys struct {
	// byID holds the keys of the latest snapshot.
	byID map[int]string
	// kept holds the keys under which domains were changed. They last as long as the domain, since
	// its original settings are filed under them.
	kept map[int]string
}

// xenUUID is the UUID that Xen has for the domain with that key.
func xenUUID(key string) string {
	uuid, _, _ := strings.Cut(key, "/")
	return uuid
}

// assign replaces the UUIDs of domains, which are in the order of their ids, with keys.
func (k *domainKeys) assign(domains []Domain) {
	byID, kept, taken := make(map[int]string, len(domains)), map[int]string{}, make(map[string]bool, len(domains))
	for _, domain := range domains {
		if key := k.kept[domain.ID]; xenUUID(key) == domain.UUID {
			kept[domain.ID], taken[key] = key, true
		}
	}
	for i, domain := range domains {
		key, found := kept[domain.ID]
		if !found {
			if key = domain.UUID; taken[key] || key == zeroUUID && !domain.Control {
				key = fmt.Sprintf("%s/%d", key, domain.ID)
			}
		}
		domains[i].UUID, byID[domain.ID], taken[key] = key, key, true
	}
	k.byID, k.kept = byID, kept
}

func (k *domainKeys) keep(domain Domain) {
	if k.kept != nil {
		k.kept[domain.ID] = domain.UUID
	}
}
