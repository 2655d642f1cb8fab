// Package board holds the little that a worker's stages know in common, and tells them when it changes.
package board

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Facts are what the board says at one moment. Stages get copies, and change nothing that they point to.
type Facts struct {
	// State is nil until it has been read. Read is the offset in the control topic after what has been.
	State *control.State
	Read  int64
	// Plan is nil while the mapping does not compile.
	Plan *Plan
	// Doubts counts the errors that may mean that the plan is stale.
	Doubts int
	// Session is set while the plan is the current generation's and that has its floor.
	Session *Session
	// Owned has the partitions that this worker renders, and says of each whether its cache has caught up.
	Owned map[int32]bool

	// changed ends when there are newer facts.
	changed context.Context
}

// Plan is a compiled mapping with the generation that it would be.
type Plan struct {
	*compiler.Compiled
	Generation control.Generation
	// Checked is a position that the catalog had passed when it last matched.
	Checked replica.Position
}

// Board is safe for concurrent use.
type Board struct {
	setup compiler.Setup

	mu       sync.Mutex
	facts    Facts
	announce context.CancelFunc
	look     chan struct{}
}

// New starts a board with a first plan. Sessions get the setup, with their own plan.
func New(setup compiler.Setup, compiled *compiler.Compiled) *Board {
	b := &Board{setup: setup, look: make(chan struct{}, 1)}
	b.SetPlan(compiled)
	return b
}

// SetPlan posts what was just compiled, or nil.
func (b *Board) SetPlan(c *compiler.Compiled) {
	var p *Plan
	if c != nil {
		p = &Plan{Compiled: c, Checked: c.From, Generation: control.Generation{Mapping: c.Digest + "/" + string(b.setup.Form), Catalog: c.To}}
		for _, r := range c.Plan.Rules {
			p.Generation.Rules, p.Generation.Versions = append(p.Generation.Rules, r.ID), append(p.Generation.Versions, r.Version)
		}
	}
	b.Update(func(f *Facts) { f.Plan = p })
}

// SetState posts the feed's state, which must not be changed afterwards.
func (b *Board) SetState(s *control.State, read int64) {
	before := b.Get().State
	b.Update(func(f *Facts) { f.State, f.Read = s, read })
	if before == nil || before.Generation.Number != s.Generation.Number {
		b.LookAtCatalog()
	}
}

// SetOwned changes a copy of the partitions that are owned, and posts it.
func (b *Board) SetOwned(change func(owned map[int32]bool)) {
	b.Update(func(f *Facts) {
		owned := map[int32]bool{}
		maps.Copy(owned, f.Owned)
		change(owned)
		f.Owned = owned
	})
}

// Get returns the facts as they are now.
func (b *Board) Get() Facts {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.facts
}

// Update changes the facts, and ends or begins a session if they call for that.
func (b *Board) Update(change func(*Facts)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := &b.facts
	change(f)
	current := f.State != nil && f.Plan != nil && f.State.Generation.Floor != nil && f.State.Generation.Same(&f.Plan.Generation)
	if f.Session != nil && (!current || f.Session.Number != f.State.Generation.Number) {
		f.Session.end()
		f.Session = nil
	}
	if current && f.Session == nil {
		f.Session = &Session{Setup: b.setup, Number: f.State.Generation.Number, Floor: *f.State.Generation.Floor}
		f.Session.Plan = f.Plan.Plan
		f.Session.over, f.Session.end = context.WithCancel(context.Background())
	}
	if b.announce != nil {
		b.announce()
	}
	f.changed, b.announce = context.WithCancel(context.Background())
}

// Await returns the first facts for which ready holds.
func (b *Board) Await(ctx context.Context, ready func(Facts) bool) (Facts, error) {
	for {
		f := b.Get()
		if ready(f) {
			return f, nil
		}
		select {
		case <-ctx.Done():
			return f, ctx.Err()
		case <-f.changed.Done():
		}
	}
}

// Session waits until there is one.
func (b *Board) Session(ctx context.Context) (*Session, error) {
	f, err := b.Await(ctx, func(f Facts) bool { return f.Session != nil })
	return f.Session, err
}

// UntilChanged returns a context that also ends when there are newer facts.
func (f Facts) UntilChanged(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(f.changed, cancel)
	return ctx, func() { stop(); cancel() }
}

// Wake has every stage that waits for newer facts look around.
func (b *Board) Wake() { b.Update(func(*Facts) {}) }

// LookAtCatalog wakes the planner.
func (b *Board) LookAtCatalog() {
	select {
	case b.look <- struct{}{}:
	default:
	}
}

// Looks delivers the calls of LookAtCatalog.
func (b *Board) Looks() <-chan struct{} { return b.look }

// Doubt has the planner compile the mapping again.
func (b *Board) Doubt() {
	b.Update(func(f *Facts) { f.Doubts++ })
	b.LookAtCatalog()
}

// Ready returns nil if the worker is in the current generation and renders all the partitions that it owns.
func (f Facts) Ready() error {
	switch {
	case f.Plan == nil:
		return errors.New("the mapping does not fit the database")
	case f.Session == nil:
		return errors.New("the generation has not begun")
	case f.Owned == nil:
		return ErrNotJoined
	}
	for _, caughtUp := range f.Owned {
		if !caughtUp {
			return errors.New("a partition is starting, or its ledger cache is catching up")
		}
	}
	return nil
}

// ErrNotJoined is one reason for not being ready.
var ErrNotJoined = errors.New("the worker has not joined its groups")
