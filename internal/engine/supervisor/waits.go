package supervisor

import (
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Waits keeps what each stage is waiting for. A stage that still waits says so again within waitExpiry.
type Waits struct {
	log *slog.Logger

	mu     sync.Mutex
	stages map[string]*wait
}

type wait struct {
	reason       string
	last, logged time.Time
	// held says that the wait lasts until it is cleared.
	held bool
}

func (w *wait) over() bool { return !w.held && time.Since(w.last) > waitExpiry }

const (
	waitExpiry = 2 * MaxBackoff
	logEvery   = 15 * time.Second
)

// Note says that a stage waits, and logs it if that is news.
func (w *Waits) Note(stage, reason string) { w.note(stage, reason, false) }

// Hold is Note for a stage that does not say so again, but calls Clear.
func (w *Waits) Hold(stage, reason string) { w.note(stage, reason, true) }

func (w *Waits) note(stage, reason string, held bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stages == nil {
		w.stages = map[string]*wait{}
	}
	current := w.stages[stage]
	if current == nil || current.over() {
		current = &wait{}
		w.stages[stage] = current
	}
	const sameKind = 24 // Reasons of one kind differ only later, in positions and counts.
	if reason[:min(sameKind, len(reason))] != current.reason[:min(sameKind, len(current.reason))] || time.Since(current.logged) > logEvery {
		w.log.Warn("waiting for "+reason, "stage", stage)
		current.logged = time.Now()
	}
	current.reason, current.last, current.held = reason, time.Now(), held
}

// Clear says that a stage waits no more.
func (w *Waits) Clear(stage string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.stages, stage)
}

// Waiting says what the worker has lately been waiting for, a line for each stage.
func (w *Waits) Waiting() (reasons []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for stage, current := range w.stages {
		if !current.over() {
			reasons = append(reasons, stage+" waits for "+current.reason)
		}
	}
	slices.Sort(reasons)
	return reasons
}
