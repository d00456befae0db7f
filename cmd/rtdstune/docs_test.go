package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// eachPage runs a check on the README and on every page of the manual.
func eachPage(t *testing.T, check func(t *testing.T, path, text string)) {
	pages, err := filepath.Glob(filepath.Join(testenv.Root(), "docs", "*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	for _, path := range append(pages, filepath.Join(testenv.Root(), "README.md")) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			check(t, path, string(text))
		})
	}
}

func codeBlocks(text, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// A page's sh blocks run as written, in order, from an empty folder.
func TestManualCommandsRun(t *testing.T) {
	eachPage(t, func(t *testing.T, _, text string) {
		folder := t.TempDir()
		for _, block := range codeBlocks(text, "sh") {
			shell := exec.Command("bash", "-e", "-o", "pipefail", "-c", block)
			shell.Dir = folder
			if output, err := shell.CombinedOutput(); err != nil {
				t.Errorf("%s%v\n%s", block, err, output)
			}
		}
	})
}

// Console blocks need a host or a server, and other tests run their like. Here their flags are checked.
func TestManualConsoleCommandsHaveTheirFlags(t *testing.T) {
	command, flag := regexp.MustCompile(`(?m)^\$ (?:sudo )?(?:bin/)?rtdstune ([^|;&#\n]*)`), regexp.MustCompile(` --([a-z-]+)`)
	eachPage(t, func(t *testing.T, _, text string) {
		console := strings.ReplaceAll(strings.Join(codeBlocks(text, "console"), ""), "\\\n", "")
		for _, line := range command.FindAllStringSubmatch(console, -1) {
			cmd, _, err := newRootCommand().Find(strings.Fields(line[1]))
			if err != nil {
				t.Fatalf("%s: %v", line[0], err)
			}
			for _, name := range flag.FindAllStringSubmatch(line[1], -1) {
				if cmd.Flags().Lookup(name[1]) == nil && name[1] != "help" {
					t.Errorf("%s: no flag --%s", line[0], name[1])
				}
			}
		}
	})
}

func TestManualSettingsLoad(t *testing.T) {
	eachPage(t, func(t *testing.T, _, text string) {
		for _, block := range codeBlocks(text, "yaml") {
			if !strings.Contains("\n"+block, "\nservices:") || strings.Contains(block, "profile:") {
				continue
			}
			path := filepath.Join(t.TempDir(), "settings.yaml")
			if err := os.WriteFile(path, []byte(block), 0o600); err != nil {
				t.Fatal(err)
			}
			if _, err := config.Load(path); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestManualLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]+)[)#]`)
	eachPage(t, func(t *testing.T, path, text string) {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), match[1])); err != nil {
				t.Error(err)
			}
		}
	})
}
