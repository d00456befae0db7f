package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestLinksAndPipesAreWrittenThroughAndKept(t *testing.T) {
	folder := t.TempDir()
	file, link, pipe := filepath.Join(folder, "file"), filepath.Join(folder, "link"), filepath.Join(folder, "pipe")
	if err := errors.Join(Write(file, []byte("old"), 0o600), os.Symlink(file, link), unix.Mkfifo(pipe, 0o600)); err != nil {
		t.Fatal(err)
	}
	piped := make(chan []byte)
	go func() {
		data, _ := os.ReadFile(pipe)
		piped <- data
	}()
	for path, kind := range map[string]fs.FileMode{link: fs.ModeSymlink, pipe: fs.ModeNamedPipe} {
		if err := Write(path, []byte("new"), 0o600); err != nil {
			t.Fatal(err)
		}
		if info, err := os.Lstat(path); err != nil || info.Mode().Type() != kind {
			t.Fatalf("%s was replaced: %v", path, err)
		}
	}
	if data, _ := os.ReadFile(file); string(data) != "new" || string(<-piped) != "new" {
		t.Errorf("the file holds %q", data)
	}
}
