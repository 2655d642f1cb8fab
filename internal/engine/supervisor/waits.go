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
}

const (
	waitExpiry = 2 * MaxBackoff
	logEvery   = 15 * time.Second
)

// Note says that a stage waits, and logs it if that is news.
func (w *Waits) Note(stage, reason string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stages == nil {
		w.stages = map[string]*wait{}
	}
	current := w.stages[stage]
	if current == nil || time.Since(current.last) > waitExpiry {
		current = &wait{}
		w.stages[stage] = current
	}
	const sameKind = 24 // Reasons of one kind differ only later, in positions and counts.
	if reason[:min(sameKind, len(reason))] != current.reason[:min(sameKind, len(current.reason))] || time.Since(current.logged) > logEvery {
		w.log.Warn("waiting for "+reason, "stage", stage)
		current.logged = time.Now()
	}
	current.reason, current.last = reason, time.Now()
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
		if time.Since(current.last) < waitExpiry {
			reasons = append(reasons, stage+" waits for "+current.reason)
		}
	}
	slices.Sort(reasons)
	return reasons
}
