// Package atomicfile replaces a file so that a crash leaves the old content or the new, whole.
package atomicfile

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
)

// Write replaces the file at path with data, and returns once both are on disk.
func Write(path string, data []byte, mode fs.FileMode) error {
	// Renaming over a device or a pipe, such as /dev/null, would destroy it.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, mode)
	}
	// A link stays a link, and its target is what is replaced.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	folder := filepath.Dir(path)
	if err := renameio.WriteFile(path, data, mode, renameio.WithTempDir(folder)); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	// The rename is durable only once the folder is.
	handle, err := os.Open(folder)
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	defer handle.Close()
	if err := handle.Sync(); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return nil
}
