// Package testenv ends the servers that a package's tests share. The packages
// under it start them: pgtest, kafkatest and storetest.
//
//	func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }
package testenv

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"
)

var (
	mu      sync.Mutex
	closers []func() error
)

// Main runs the tests, then closes every shared server that they started.
func Main(m *testing.M) int {
	code := m.Run()
	mu.Lock()
	defer mu.Unlock()
	for _, closeServer := range slices.Backward(closers) {
		if err := closeServer(); err != nil {
			fmt.Fprintln(os.Stderr, "closing a shared server:", err)
			code = 1
		}
	}
	closers = nil
	return code
}

// AtExit has Main call closeServer after the last test.
func AtExit(closeServer func() error) {
	mu.Lock()
	defer mu.Unlock()
	closers = append(closers, closeServer)
}

// Patience is how long a test waits for something that ought to happen.
const Patience = 3 * time.Minute

// Eventually polls check until it succeeds, and fails the test with its last
// error if it has not within Patience.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
		time.Sleep(pause)
	}
}
