package config

import (
	"os"
	"reflect"
	"strings"

	"github.com/spf13/viper"
)

var defaults = map[string]string{
	"version":           "1",
	"host.driver":       string(XL),
	"host.dom0_reserve": "0.1",
	"host.hypercalls":   "true",
	"host.lend":         "true",
	"listen":            "127.0.0.1:9770",
	"interval":          "5s",
	"state_dir":         "/var/lib/rtdstune",
	"log.level":         "info",
	"log.format":        "text",
}

// overridable lists the keys that describe a host and not its services. They are the ones that
// differ between hosts that share a file.
func overridable() []string {
	keys := []string{"listen", "interval", "state_dir", "log.level", "log.format"}
	for _, key := range keysOf(reflect.TypeFor[hostSection]()) {
		keys = append(keys, "host."+key)
	}
	return keys
}

func variableFor(key string) string {
	return "RTDSTUNE_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}

// layers puts the file over the defaults, and the environment over the file.
func (r *problems) layers(tree map[string]any) (*viper.Viper, error) {
	settings := viper.New()
	for key, value := range defaults {
		settings.SetDefault(key, value)
		// An empty section must not hide the defaults inside it.
		if section, _, nested := strings.Cut(key, "."); nested && tree[section] == "" {
			delete(tree, section)
		}
	}
	if err := settings.MergeConfigMap(tree); err != nil {
		return nil, err
	}
	for _, key := range overridable() {
		// A variable must not hide the mistake of a section that is given a value.
		section, _, nested := strings.Cut(key, ".")
		if _, sound := settings.Get(section).(map[string]any); os.Getenv(variableFor(key)) != "" && (sound || !nested) {
			settings.MustBindEnv(key, variableFor(key))
			r.overridden = append(r.overridden, key)
		}
	}
	return settings, nil
}
