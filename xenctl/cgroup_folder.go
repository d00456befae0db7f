package xenctl

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// folder is an open folder. Its files are reached through it, so a new folder of the same name is never
// mistaken for it. It makes its own system calls: package os takes eight to read a cgroup's file where
// four will do, and a snapshot of a thousand groups reads some ten thousand.
type folder struct {
	path string
	fd   int
	// id is the inode, which changes when the folder is made again.
	id int
	// leaf is true if there is no folder within it.
	leaf bool
}

// retrying repeats a system call that a signal cut short.
func retrying(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}

func openAt(fd int, name string, flags int) (int, error) {
	return retrying(func() (int, error) { return unix.Openat(fd, name, flags|unix.O_CLOEXEC|unix.O_NONBLOCK, 0) })
}

func openFolder(path string) (folder, error) {
	fd, err := openAt(unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return folder{}, err
	}
	var info unix.Stat_t
	if err := unix.Fstat(fd, &info); err != nil {
		return folder{}, errors.Join(err, unix.Close(fd))
	}
	// A folder has two links, and one more for each folder within it.
	return folder{path: path, fd: fd, id: int(info.Ino), leaf: info.Nlink == 2}, nil
}

func (f folder) close() { _ = unix.Close(f.fd) }

// realPath is the path without links, such as the usual one from cpu to cpu,cpuacct.
func (f folder) realPath() string {
	path, _ := filepath.EvalSymlinks(f.path)
	return cmp.Or(path, f.path)
}

func (f folder) has(file string) bool {
	var info unix.Stat_t
	return unix.Fstatat(f.fd, file, &info, 0) == nil
}

// read returns a file's text. A whole path may lead outside the folder.
func (f folder) read(file string) (string, error) {
	// This is room for the ids of a million processes.
	const longest = 8 << 20
	fd, err := openAt(f.fd, file, unix.O_RDONLY)
	if err != nil {
		return "", &fs.PathError{Op: "open", Path: file, Err: err}
	}
	defer unix.Close(fd)
	var text strings.Builder
	var buffer [1024]byte
	for text.Len() < longest {
		length, err := retrying(func() (int, error) { return unix.Read(fd, buffer[:]) })
		if err != nil {
			return "", &fs.PathError{Op: "read", Path: file, Err: err}
		}
		if length == 0 {
			return text.String(), nil
		}
		text.Write(buffer[:length])
	}
	return "", &fs.PathError{Op: "read", Path: file, Err: unix.EFBIG}
}

// words returns the words of the files, one file after another.
func (f folder) words(files ...string) ([]string, error) {
	var words []string
	for _, file := range files {
		text, err := f.read(file)
		if err != nil {
			return nil, err
		}
		words = append(words, strings.Fields(text)...)
	}
	return words, nil
}

// count reads a file of one number. It is zero where the kernel is too old to have the file.
func (f folder) count(file string) int64 {
	text, _ := f.read(file)
	count, _ := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	return count
}

func (f folder) write(file, text string) error {
	fd, err := openAt(f.fd, file, unix.O_WRONLY|unix.O_TRUNC|unix.O_NOFOLLOW)
	if err == nil {
		_, err = retrying(func() (int, error) { return unix.Write(fd, []byte(text)) })
		err = cmp.Or(err, unix.Close(fd))
	}
	if err != nil {
		return &fs.PathError{Op: "write", Path: file, Err: err}
	}
	return nil
}

// walk visits the folder and all within it, by their paths from it. Those that go meanwhile are left out.
func (f folder) walk(visit func(inner string)) {
	if f.leaf {
		visit(".")
		return
	}
	_ = fs.WalkDir(os.DirFS(f.path), ".", func(inner string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			visit(inner)
		}
		return nil
	})
}
