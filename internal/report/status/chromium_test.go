package status_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// object is the parameters of a call in the DevTools protocol.
type object = map[string]any

// browser is one tab of a headless Chromium, driven over a pipe so that it opens no port.
type browser struct {
	t        *testing.T
	commands *os.File
	pipe     *os.File
	replies  *bufio.Reader
	lastID   int
	session  string
	// complaints are the console's errors, uncaught exceptions and dialogs.
	complaints []string
}

func startChromium(t *testing.T) *browser {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "chromium"), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--hide-scrollbars",
		"--disable-lcd-text", "--font-render-hinting=none", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir())
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	theirIn, commands, errIn := os.Pipe()
	replies, theirOut, errOut := os.Pipe()
	if errIn != nil || errOut != nil {
		t.Fatal(errIn, errOut)
	}
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirIn, theirOut}, &syscall.SysProcAttr{Setpgid: true}
	// Wait returns only when every child has let go of this, and so of the profile's folder.
	cmd.Stderr, cmd.WaitDelay = new(strings.Builder), 10*time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	theirIn.Close()
	theirOut.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		commands.Close()
		replies.Close()
	})
	b := &browser{t: t, commands: commands, pipe: replies, replies: bufio.NewReader(replies)}
	tab := call[struct{ TargetID string }](b, "Target.createTarget", object{"url": "about:blank"})
	b.session = call[struct{ SessionID string }](b, "Target.attachToTarget", object{"targetId": tab.TargetID, "flatten": true}).SessionID
	for _, domain := range []string{"Page", "Runtime", "Log"} {
		b.do(domain+".enable", nil)
	}
	return b
}

func (b *browser) exchange(method string, params object, result any) error {
	b.lastID++
	command := must(json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  object `json:"params,omitempty"`
	}{b.lastID, b.session, method, params}))
	must(b.commands.Write(append(command, 0)))
	_ = b.pipe.SetReadDeadline(time.Now().Add(2 * time.Minute))
	for {
		text, err := b.replies.ReadBytes(0)
		var message struct {
			ID                    int
			Method                string
			Params, Result, Error json.RawMessage
		}
		if err != nil || json.Unmarshal(text[:len(text)-1], &message) != nil {
			b.t.Fatalf("%s: no answer from Chromium: %v", method, err)
		}
		switch {
		case message.Method == "Log.entryAdded" || message.Method == "Runtime.exceptionThrown" || message.Method == "Page.javascriptDialogOpening":
			b.complaints = append(b.complaints, string(message.Params))
		case message.ID != b.lastID:
		case message.Error != nil:
			return fmt.Errorf("%s: %s", method, message.Error)
		default:
			return json.Unmarshal(message.Result, result)
		}
	}
}

func call[T any](b *browser, method string, params object) (result T) {
	b.t.Helper()
	if err := b.exchange(method, params, &result); err != nil {
		b.t.Fatal(err)
	}
	return result
}

func (b *browser) do(method string, params object) {
	b.t.Helper()
	call[struct{}](b, method, params)
}

type evaluated[T any] struct {
	Result           struct{ Value T }
	ExceptionDetails json.RawMessage
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	got := call[evaluated[T]](b, "Runtime.evaluate", object{"expression": expression, "returnByValue": true})
	if got.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", expression, got.ExceptionDetails)
	}
	return got.Result.Value
}

// await waits for a condition, through any loads of the page.
func (b *browser) await(condition string) {
	b.t.Helper()
	testenv.Eventually(b.t, condition, func() bool {
		var got evaluated[bool]
		return b.exchange("Runtime.evaluate", object{"expression": "document.readyState == 'complete' && Boolean(" + condition + ")"}, &got) == nil && got.Result.Value
	})
}

func (b *browser) open(address, path string) {
	b.t.Helper()
	url := "http://" + address + path
	b.do("Page.navigate", object{"url": url})
	b.await(fmt.Sprintf("location.href == %q", url))
}

func (b *browser) emulate(width int, scale float64, scheme string) {
	b.do("Emulation.setDeviceMetricsOverride", object{"width": width, "height": 600, "deviceScaleFactor": scale, "mobile": false})
	b.do("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}})
}

// texts returns the text of each element that the selector matches.
func (b *browser) texts(selector string) []string {
	b.t.Helper()
	return evaluate[[]string](b, fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.textContent)", selector))
}

// screenshot returns the whole page as a PNG.
func (b *browser) screenshot() []byte {
	size := evaluate[[2]int](b, "[innerWidth, document.documentElement.scrollHeight]")
	clip := object{"x": 0, "y": 0, "width": size[0], "height": size[1], "scale": 1}
	return call[struct{ Data []byte }](b, "Page.captureScreenshot", object{"clip": clip, "captureBeyondViewport": true}).Data
}
