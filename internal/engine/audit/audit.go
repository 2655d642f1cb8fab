// Package audit compares a partition's whole ledger with the view, a slice at a time and behind live work.
// It mends what differs. It is there for the faults that nobody has thought of.
//
// A difference may only be a change in flight. So the audit first looks without publishing, and then waits until all
// that was committed by then is published. A change in flight has touched its subject by that time. What is left is drift.
package audit

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Period converts an option, for which zero means a day and a negative period never. Config takes zero for never.
func Period(option time.Duration) time.Duration { return max(0, cmp.Or(option, 24*time.Hour)) }

// Config is what an audit works with.
type Config struct {
	Period time.Duration
	// DB is read with no pin.
	DB    *replica.DB
	Board *board.Board
	Waits *supervisor.Waits
	// Owns reports whether a subject is the partition's.
	Owns     func(subject string) bool
	SpillDir string
	// Skips, if set, returns the rules that are refreshed anyway, and so may be stale.
	Skips func(*rule.Plan) []rule.ID
	// Published returns a value that changes each time all that was committed before some moment is found to be published.
	// Each such moment is after the change before.
	Published func() int64
	// Compared counts the cells of a slice, and Drifted the subjects that were mended.
	Compared, Drifted func(int)
	Log               *slog.Logger
}

const (
	// restFactor keeps the audit to a fifth of the partition's time.
	restFactor = 4
	// advances of Published after a look make sure that the last began after it: the first may be old news, and the second under way.
	advances = 3
)

// Auditor is for the partition's goroutine. It must be closed.
type Auditor struct {
	config    Config
	partition *partition.Partition

	session *board.Session
	slices  *slicer
	// slice is the one at hand, until it is known to be right or is mended.
	slice []mark.Mark
	rest  time.Time

	// suspects are the slice's subjects that differed, and that nothing has touched since. It is nil before the look.
	suspects  map[string]bool
	published int64
	advanced  int
	// mended collects the subjects that a mend changes.
	mended map[string]bool
}

// New audits a partition. It watches the partition's marks and commits.
func New(config Config, p *partition.Partition) *Auditor {
	a := &Auditor{config: config, partition: p}
	commit := p.Commit
	p.Commit = func(ctx context.Context, result *render.Rendered) error {
		if a.suspects != nil {
			for subject := range partition.SubjectsOf(result) {
				if delete(a.suspects, subject); a.mended != nil {
					a.mended[subject] = true
				}
			}
		}
		return commit(ctx, result)
	}
	p.Marked = func(marks []mark.Mark) {
		for i := 0; i < len(marks) && len(a.suspects) > 0; i++ {
			delete(a.suspects, marks[i].Subject)
		}
	}
	return a
}

// Close stops the work in the background.
func (a *Auditor) Close() {
	if a.slices != nil {
		a.slices.stop()
	}
	a.slices, a.slice, a.suspects = nil, nil, nil
}

// Step does the next piece of work, if one is due. The partition must have entered the session of the facts.
// It reports whether it may have published something.
func (a *Auditor) Step(ctx context.Context, facts board.Facts) (published bool, err error) {
	if a.session != facts.Session {
		a.Close()
		a.session = facts.Session
	}
	switch {
	case a.config.Period == 0 || !facts.State.Loaded():
	case a.slices == nil:
		a.slices = startSlicer(a.config, a.session, a.partition.Ledger)
	case a.suspects != nil:
		return a.judge(ctx)
	case time.Now().After(a.rest):
		return false, a.look(ctx)
	}
	return false, nil
}

// look compares the next slice.
func (a *Auditor) look(ctx context.Context) (err error) {
	if a.slice == nil {
		select {
		case a.slice = <-a.slices.ready:
		default:
			return nil
		}
	}
	began := time.Now()
	suspects, err := a.partition.Differing(ctx, a.config.DB, a.slice)
	if err != nil {
		return err
	}
	a.rest = time.Now().Add(restFactor * time.Since(began))
	a.config.Compared(len(a.slice))
	if len(suspects) == 0 {
		a.slice = nil
	} else {
		a.suspects, a.published, a.advanced = suspects, a.config.Published(), 0
	}
	return nil
}

// judge mends the suspects, once no change in flight can explain them.
func (a *Auditor) judge(ctx context.Context) (published bool, err error) {
	if now := a.config.Published(); now != a.published {
		a.published, a.advanced = now, a.advanced+1
	}
	if len(a.suspects) > 0 && a.advanced < advances {
		return false, nil
	}
	marks := slices.DeleteFunc(a.slice, func(m mark.Mark) bool { return !a.suspects[m.Subject] })
	a.mended = map[string]bool{}
	defer func() { a.slice, a.suspects, a.mended = nil, nil, nil }()
	if len(marks) == 0 {
		return false, nil
	}
	err = a.partition.Mend(ctx, marks)
	if len(a.mended) > 0 {
		a.config.Drifted(len(a.mended))
		a.config.Log.Error("the audit found drift: what was published differed from the view, and is mended now",
			"subjects", len(a.mended), "first", changeset.Harmless(slices.Min(slices.Collect(maps.Keys(a.mended)))))
	}
	return true, err
}
