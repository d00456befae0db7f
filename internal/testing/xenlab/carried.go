//go:build xen

package xenlab

import (
	"os"
	"path/filepath"
	"testing"
)

// Carried is Linux with the files of a cpio archive that the package's lab-files.sh made. The
// script starts a server that listens on port.
func Carried(t testing.TB, archive, script string, port int) Workload {
	t.Helper()
	Require(t)
	workload := Linux(script)
	var ramdisk []byte
	for _, path := range []string{workload.ramdisk, filepath.Join("/lab/files", archive)} {
		part, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		ramdisk = append(ramdisk, part...)
	}
	workload.ramdisk, workload.port, workload.megabytes = filepath.Join(t.TempDir(), archive), port, 224
	writeFile(t, workload.ramdisk, ramdisk)
	return workload
}
