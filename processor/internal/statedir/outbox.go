package statedir

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
)

const (
	// largeStretch is more than any request carries that ends on a cut. A stretch with no cut that is larger may go in parts.
	largeStretch = 8 << 20
	// largestPart is several uploads' worth, as each is made while the store takes the one before. A crash repeats a part.
	largestPart = 128 << 20
	// cutsAtOnce bounds those that After returns.
	cutsAtOnce = 1000
)

// Outbox holds the changesets and cuts that the subscriber has yet to accept. It is a cut.Log with one
// partition, whose offsets count bytes before compression. One goroutine writes it, and another reads it.
//
// Invariant: the reader sees only what is durable, so the store is never ahead of the ledger.
type Outbox struct {
	dir *Dir
	// writing keeps the ledger in step with head.
	writing sync.Mutex
	encoder entryCoder

	mu            sync.Mutex
	head, durable head
	progress      cut.Progress
	finished      bool
	// awaitsCut is set while Graph cannot go on without one.
	awaitsCut bool
	// changed is closed when durable or finished changes.
	changed chan struct{}
}

// head is the end of the outbox.
type head struct {
	End int64 `json:"end"`
	// Cut is the last cut, at or before End.
	Cut cut.Point `json:"cut"`
}

func (h head) whole() bool { return h.Cut.Cut > 0 && h.Cut.Offsets[0] == h.End }

func (h head) point() cut.Point {
	if h.whole() {
		return h.Cut
	}
	return partial(h.Cut, h.End)
}

func partial(after cut.Point, offset int64) cut.Point {
	after.Offsets, after.Partial = map[int32]int64{0: offset}, true
	return after
}

func numbered(key string, n int64) []byte {
	return binary.BigEndian.AppendUint64([]byte(key), uint64(n))
}

func openOutbox(d *Dir) (*Outbox, error) {
	o := &Outbox{dir: d, changed: make(chan struct{})}
	if err := errors.Join(d.read(headKey, &o.head), d.read(progressKey, &o.progress)); err != nil {
		return nil, err
	}
	return o, o.Sync() // What outlived a process may not outlive the machine yet.
}

func (o *Outbox) update(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
	close(o.changed)
	o.changed = make(chan struct{})
}

// Commit applies a result's changes to the ledger and appends its changesets, in one write.
func (o *Outbox) Commit(result *render.Rendered) error {
	o.writing.Lock()
	defer o.writing.Unlock()
	writes, next := result.Ledger, o.head
	for rest := result.Changesets; len(rest) > 0; {
		var entry []byte
		entry, rest = o.encoder.encode(rest)
		writes.Records = append(writes.Records, ledger.Record{Key: numbered(entryKey, next.End), Value: entry})
		next.End += entrySize(entry)
	}
	writes.Records = append(writes.Records, note(headKey, next))
	if err := o.dir.Ledger.Apply(writes, ledger.Stamp{}); err != nil {
		return err
	}
	// The reader can begin on a large stretch while the rest is written.
	if o.setHead(next) > largeStretch {
		return o.Sync()
	}
	return nil
}

// setHead returns the bytes that are not yet durable.
func (o *Outbox) setHead(next head) int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.head = next
	return next.End - o.durable.End
}

// Cut records that the ledger is now the view of a snapshot. If nothing has changed since the last cut, that one stands.
func (o *Outbox) Cut(pin *replica.Pin) error {
	o.writing.Lock()
	defer o.writing.Unlock()
	next := o.head
	if next.whole() {
		return nil
	}
	next.Cut = cut.Point{Cut: next.Cut.Cut + 1, LSN: pin.Position.LSN.String(), TimeMS: pin.TimeMS, Offsets: map[int32]int64{0: next.End}}
	if err := o.dir.Ledger.PutNotes(note(string(numbered(cutKey, next.Cut.Cut)), next.Cut), note(headKey, next)); err != nil {
		return err
	}
	o.setHead(next)
	return nil
}

// LastCut returns the number of the newest cut, which may not be durable yet. It is for the writer.
func (o *Outbox) LastCut() int64 { return o.head.Cut.Cut }

// Sync makes all that was written durable, and shows it to the reader.
func (o *Outbox) Sync() error {
	o.mu.Lock()
	written := o.head
	o.mu.Unlock()
	if err := o.dir.Cache.Sync(); err != nil {
		return err
	}
	o.update(func() {
		if written.End >= o.durable.End && written.Cut.Cut >= o.durable.Cut.Cut {
			o.durable = written
		}
	})
	return nil
}

// Finish says that no more will be written, so that After does not wait.
func (o *Outbox) Finish() { o.update(func() { o.finished = true }) }

// Backlog is what the subscriber has yet to accept.
type Backlog struct {
	Bytes int64
	// Ready says that some of it can be sent now.
	Ready bool
	// Last is the newest cut, and Accepted the subscriber's place. Each is zero if there is none.
	Last, Accepted cut.Point
}

// Backlog may be called from any goroutine.
func (o *Outbox) Backlog() Backlog {
	o.mu.Lock()
	defer o.mu.Unlock()
	b := Backlog{Last: o.durable.Cut}
	if o.progress.Accepted != nil {
		b.Accepted = *o.progress.Accepted
	}
	b.Bytes = o.head.End - b.Accepted.Offsets[0]
	b.Ready = b.Last.Cut > b.Accepted.Cut || o.durable.End-b.Accepted.Offsets[0] > largeStretch && !o.awaitsCut
	return b
}

// Progress implements cut.Log.
func (o *Outbox) Progress(context.Context) (cut.Progress, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.progress, nil
}

// Record implements cut.Log. It drops what was accepted.
func (o *Outbox) Record(_ context.Context, progress cut.Progress) error {
	notes := []ledger.Record{note(progressKey, progress)}
	if from, to := o.Backlog().Accepted, progress.Accepted; to != nil {
		drop := func(r ledger.Record) bool { notes = append(notes, ledger.Record{Key: bytes.Clone(r.Key)}); return true }
		if err := errors.Join(o.notes(entryKey, from.Offsets[0], to.Offsets[0], drop), o.notes(cutKey, from.Cut+1, to.Cut+1, drop)); err != nil {
			return err
		}
	}
	if err := cmp.Or(o.dir.Ledger.PutNotes(notes...), o.dir.Cache.Sync()); err != nil {
		return err
	}
	o.update(func() { o.progress = progress })
	return nil
}

func (o *Outbox) notes(key string, from, to int64, yield func(ledger.Record) bool) error {
	if from >= to {
		return nil
	}
	return o.dir.Ledger.Notes(numbered(key, from), numbered(key, to), yield)
}

// After implements cut.Log.
func (o *Outbox) After(ctx context.Context, from cut.Point) ([]cut.Point, error) {
	for patience := time.After(time.Second); ; {
		o.mu.Lock()
		durable, finished, changed := o.durable, o.finished, o.changed
		o.mu.Unlock()
		if points, err := o.after(from, durable); len(points) > 0 || err != nil {
			return points, err
		} else if finished {
			return nil, nil
		}
		select {
		case <-changed:
		case <-patience:
			return nil, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (o *Outbox) after(from cut.Point, durable head) (points []cut.Point, err error) {
	start, next := from.Offsets[0], durable.End
	var failure error
	err = o.notes(cutKey, from.Cut+1, durable.Cut.Cut+1, func(r ledger.Record) bool {
		var p cut.Point
		if failure = decode(r.Value, &p); failure != nil || p.Offsets[0]-start > largeStretch {
			next = p.Offsets[0]
			return false
		}
		points = append(points, p)
		return len(points) < cutsAtOnce
	})
	if err := errors.Join(err, failure); err != nil || len(points) > 0 || durable.End-start <= largeStretch {
		return points, err
	}
	// An entry that begins before the next cut ends before it too, or just at it.
	end := start
	err = o.notes(entryKey, start, min(start+largestPart, next-largeStretch/8), func(r ledger.Record) bool { end += entrySize(r.Value); return true })
	return []cut.Point{partial(from, end)}, err
}

// Read implements cut.Log.
func (o *Outbox) Read(ctx context.Context, from, to cut.Point, yield func(changeset.Changeset) error) error {
	// Each entry is fetched by itself, so that no iterator pins Pebble's memory while the store is slow.
	var decoder entryCoder
	for at := from.Offsets[0]; at < to.Offsets[0]; {
		entry, err := o.dir.Ledger.Note(string(numbered(entryKey, at)))
		if err == nil && entry == nil {
			err = fmt.Errorf("the state directory no longer holds the changesets at offset %d", at)
		}
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		if err := decoder.decode(entry, yield); err != nil {
			return err
		}
		at += entrySize(entry)
	}
	return nil
}

// Graph implements cut.Log. It waits for the first cut, and then a moment for the ledger to stand at one.
func (o *Outbox) Graph(ctx context.Context, yield func(subject string, nquads []byte) error) (at cut.Point, err error) {
	o.update(func() { o.awaitsCut = true })
	defer o.update(func() { o.awaitsCut = false })
	began := time.Now()
	err = supervisor.Poll(ctx, func() (bool, error) {
		o.writing.Lock()
		if o.head.whole() || o.head.Cut.Cut > 0 && time.Since(began) > 5*time.Second {
			return true, nil
		}
		o.writing.Unlock()
		return false, nil
	})
	if err != nil {
		return at, err
	}
	// A scan sees the ledger as it was when the scan began.
	at, unlock := o.head.point(), sync.OnceFunc(o.writing.Unlock)
	defer unlock()
	if err := o.Sync(); err != nil {
		return at, err
	}
	var lines ledger.Lines
	var failure error
	_, err = o.dir.Ledger.Scan(nil, func(page ledger.Page) bool {
		unlock()
		if text := lines.Of(page); len(text) > 0 {
			failure = cmp.Or(ctx.Err(), yield(page.Subject, text))
		}
		return failure == nil
	})
	return at, errors.Join(err, failure)
}
