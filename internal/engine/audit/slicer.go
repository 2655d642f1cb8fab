package audit

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
)

const (
	// cellsPerSlice keeps live marks from waiting long behind one.
	cellsPerSlice = 5000
	// entriesPerTask is how much of the ledger is listed at one time of the period.
	entriesPerTask = 100_000
)

// slicer lists what there is to compare, in the background: the view's subjects, and then the ledger's.
//
// The clock says which task is due, so a worker that restarts, or takes a partition over, goes on where the last one was.
type slicer struct {
	Config
	session *board.Session
	ledger  *ledger.Partition
	ctx     context.Context
	stop    func()
	ready   chan []mark.Mark

	slice []mark.Mark
	cells int
}

func startSlicer(config Config, session *board.Session, pages *ledger.Partition) *slicer {
	s := &slicer{Config: config, session: session, ledger: pages, ready: make(chan []mark.Mark, 1)}
	var cancel context.CancelFunc
	var running sync.WaitGroup
	s.ctx, cancel = context.WithCancel(context.Background())
	s.stop = func() { cancel(); running.Wait() }
	running.Go(s.run)
	return s
}

func (s *slicer) run() {
	if supervisor.Sleep(s.ctx, min(s.Period/50, time.Minute)) != nil {
		return
	}
	for joined := time.Now(); s.ctx.Err() == nil; {
		var tasks []func() error
		s.insist(func() (err error) { tasks, err = s.plan(); return err })
		start := time.Now().Truncate(s.Period)
		for i, task := range tasks {
			due := start.Add(s.Period / time.Duration(len(tasks)+1) * time.Duration(i+1))
			if due.After(joined) && supervisor.Sleep(s.ctx, time.Until(due)) == nil {
				s.insist(func() error { return cmp.Or(task(), s.send()) })
			}
		}
		_ = supervisor.Sleep(s.ctx, time.Until(start.Add(s.Period))) // The loop looks at ctx.
	}
}

func (s *slicer) insist(do func() error) {
	for s.ctx.Err() == nil {
		err := do()
		if err == nil || s.ctx.Err() != nil {
			return
		}
		s.Waits.Note("audit", "a fault to pass: "+err.Error())
		_ = supervisor.Sleep(s.ctx, supervisor.MaxBackoff) // The loop looks at ctx.
	}
}

func (s *slicer) plan() (tasks []func() error, err error) {
	setup, audited := s.session.Setup, map[rule.ID]bool{}
	setup.DB = s.DB
	var skipped []rule.ID
	if s.Skips != nil {
		skipped = s.Skips(setup.Plan)
	}
	rules := slices.DeleteFunc(slices.Clone(setup.Plan.Rules), func(r *rule.Rule) bool { return slices.Contains(skipped, r.ID) })
	for _, r := range rules {
		audited[r.ID] = true
	}
	scans := rule.Scans(rules)
	ranges, err := resolve.PlanScans(s.ctx, s.DB, scans)
	if err != nil {
		return nil, err
	}
	for _, task := range ranges {
		tasks = append(tasks, func() error {
			return resolve.Scan(s.ctx, setup, scans[task.Scan], task, s.session.Floor, time.Now().UnixMilli(), s.SpillDir, s)
		})
	}
	lister := &render.Renderer{Setup: setup, Ledger: s.ledger, Budget: render.DefaultBudget}
	for from := []byte{}; from != nil; {
		entries, start := 0, from
		end, err := s.ledger.Scan(start, func(page ledger.Page) bool { entries += len(page.Entries); return entries < entriesPerTask })
		if err := cmp.Or(err, s.ctx.Err()); err != nil {
			return nil, err
		}
		from, tasks = end, append(tasks, func() error { return s.list(lister, audited, start, end) })
	}
	return tasks, nil
}

// list marks the ledger's cells from one cursor up to another, which is nil for the end.
func (s *slicer) list(lister *render.Renderer, audited map[rule.ID]bool, cursor, end []byte) error {
	for cursor != nil && (end == nil || bytes.Compare(cursor, end) < 0) {
		marks, next, err := lister.RecheckMarks(render.Recheck{Rules: audited, TimeMS: time.Now().UnixMilli()}, cursor)
		for i := 0; i < len(marks) && err == nil; i++ {
			// The entries of a rule that is gone are for its sweep to retire, once those that replace them are there.
			if marks[i].Retired == "" {
				err = s.Mark(&marks[i])
			}
		}
		if cursor = next; err != nil {
			return err
		}
	}
	return nil
}

// Begin implements mark.Sink. The audit's reads need no fence of their own.
func (s *slicer) Begin(replica.Position) {}

// Reject implements mark.Sink. The row was rejected when it was first seen.
func (s *slicer) Reject(reject.Reject) error { return nil }

// Mark implements mark.Sink.
func (s *slicer) Mark(m *mark.Mark) error {
	if m.Subject == "" || !s.Owns(m.Subject) {
		return nil
	}
	if s.slice, s.cells = append(s.slice, *m), s.cells+len(m.Rules.IDs); s.cells < cellsPerSlice {
		return nil
	}
	return s.send()
}

func (s *slicer) send() error {
	if len(s.slice) == 0 {
		return nil
	}
	select {
	case s.ready <- s.slice:
		s.slice, s.cells = nil, 0
		s.Board.Wake()
		return nil
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}
