package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/atomicfile"
)

// ErrLocked means that another process has the journal open.
var ErrLocked = errors.New("another rtdstune is running")

// Store holds the journal's files, by name.
type Store interface {
	// Read returns fs.ErrNotExist for a file that is not there.
	Read(name string) ([]byte, error)
	// Replace leaves the old content or the new, whole, and returns once that is on disk.
	Replace(name string, data []byte) error
	// Append adds to a file that exists, without waiting for the disk.
	Append(name string, data []byte) error
	// Remove takes a file that is not there for removed.
	Remove(name string) error
	// Path names a file for an operator.
	Path(name string) string
	Close() error
}

// folder is a Store on disk.
type folder struct {
	path string
	lock *os.File
}

// lockFolder makes the folder if need be, and keeps other processes out of it until Close.
func lockFolder(path string) (folder, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return folder{}, fmt.Errorf("state_dir: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(path, "lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return folder{}, fmt.Errorf("state_dir: %w", err)
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return folder{}, fmt.Errorf("%w: it holds %s", ErrLocked, lock.Name())
		}
		return folder{}, fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	return folder{path, lock}, nil
}

func (f folder) Path(name string) string { return filepath.Join(f.path, name) }

func (f folder) Read(name string) ([]byte, error) { return os.ReadFile(f.Path(name)) }

func (f folder) Replace(name string, data []byte) error {
	return atomicfile.Write(f.Path(name), data, 0o600)
}

func (f folder) Append(name string, data []byte) error {
	file, err := os.OpenFile(f.Path(name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

func (f folder) Remove(name string) error {
	if err := os.Remove(f.Path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (f folder) Close() error { return f.lock.Close() }
