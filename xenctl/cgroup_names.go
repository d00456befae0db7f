package xenctl

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// namedGroup is a name as it was given, and the whole path that it stands for. A * in the path stands
// for any text within one folder's name.
type namedGroup struct{ name, path string }

func nameGroups(folders []string) (groups []namedGroup, err error) {
	names := map[string]string{}
	for _, folder := range folders {
		path, err := filepath.Abs(folder)
		if err != nil || folder == "" {
			return nil, fmt.Errorf("%q is not the folder of a cgroup", folder)
		}
		if other, taken := names[path]; !taken {
			names[path] = folder
			groups = append(groups, namedGroup{name: folder, path: path})
		} else if other != folder {
			return nil, fmt.Errorf("%q and %q are the same cgroup", other, folder)
		}
	}
	return groups, nil
}

func (n namedGroup) isPattern() bool { return strings.Contains(n.path, "*") }

// onlyStars takes their meaning from a pattern's other signs. systemd writes \x2d in the names of groups.
var onlyStars = strings.NewReplacer(`\`, `\\`, `?`, `\?`, `[`, `\[`)

func (n namedGroup) covers(path string) bool {
	if !n.isPattern() {
		return path == n.path
	}
	matches, _ := filepath.Match(onlyStars.Replace(n.path), path)
	return matches
}

// paths lists the folders that a pattern matches at present, or else the one path.
func (n namedGroup) paths() []string {
	if !n.isPattern() {
		return []string{n.path}
	}
	// The only error is that of a malformed pattern, which the escapes rule out.
	paths, _ := filepath.Glob(onlyStars.Replace(n.path))
	return slices.DeleteFunc(paths, func(path string) bool {
		info, err := os.Stat(path)
		return err != nil || !info.IsDir()
	})
}
