//go:build unix

package deploy

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

var build = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "quadfeed-binary-")
	if err != nil {
		return "", err
	}
	testenv.AtExit(func() error { return os.RemoveAll(dir) })
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags", "-s -w -X main.version=v0.0.0-test", "-o", dir, "../cmd/quadfeed").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return filepath.Join(dir, "quadfeed"), nil
})

// quadfeed prepares the built binary to run outside the checkout.
func quadfeed(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	binary, err := build()
	testenv.Must(t, err)
	cmd := exec.CommandContext(t.Context(), binary, args...)
	cmd.Dir, cmd.Env = t.TempDir(), os.Environ()
	return cmd
}

// stdout runs a command, which must succeed.
func stdout(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args[1:], err, out, &stderr)
	}
	return string(out)
}

// running is a process whose output a test follows. It is killed when the test ends.
type running struct {
	*exec.Cmd
	log string
}

func launch(t *testing.T, cmd *exec.Cmd) running {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	testenv.Must(t, err)
	cmd.Stdout, cmd.Stderr = log, log
	testenv.Must(t, cmd.Start())
	testenv.Must(t, log.Close())
	r := running{cmd, log.Name()}
	t.Cleanup(func() {
		_ = cmd.Wait() // The test may have waited already.
		if t.Failed() {
			t.Logf("%v printed:\n%s", cmd.Args[1:], r.output())
		}
	})
	return r
}

func (r running) output() string {
	content, _ := os.ReadFile(r.log)
	return string(content)
}

func (r running) await(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if !strings.Contains(r.output(), text) {
			return fmt.Errorf("it has not printed %q", text)
		}
		return nil
	})
}

// stop sends a signal, and returns the exit code.
func (r running) stop(t *testing.T, signal os.Signal) int {
	t.Helper()
	testenv.Must(t, r.Process.Signal(signal))
	_ = r.Wait() // The exit code tells.
	return r.ProcessState.ExitCode()
}

// fetch returns the body of a successful response. A header is a name and a value.
func fetch(method, url, body string, header ...string) (string, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	if len(header) == 2 {
		request.Header.Set(header[0], header[1])
	}
	response, err := (&http.Client{Timeout: testenv.Patience}).Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	if response.StatusCode >= 300 {
		return "", fmt.Errorf("%s: %s: %s", url, response.Status, content)
	}
	return string(content), err
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	testenv.Must(t, err)
	return string(content)
}
