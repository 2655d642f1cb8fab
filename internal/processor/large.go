package processor

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// What a step is charged, for all that is made of an entry and for the page that a mark may load.
const (
	bytesPerEntry  = 512
	bytesPerPrefix = 4 << 10
)

// largeRender publishes the marks of a subject that is too large for memory. It
// reads their rows once into a temporary file, and compares that with the ledger in steps.
type largeRender struct {
	*Renderer
	subject  *subjectWork
	position replica.Position
	// prefixes has what the marks cover from cursor on, in order.
	prefixes []string
	cursor   string
}

func (r *Renderer) renderLarge(ctx context.Context, marks []Mark, fence *replica.Position, last bool) (err error) {
	e := newEvaluation(r.Setup, marks, math.MaxInt)
	e.spilled, e.spilledRejects = spill.NewSorter(r.SpillDir, r.Budget), spill.NewSorter(r.SpillDir, r.Budget/4)
	defer func() { err = errors.Join(err, e.spilled.Close(), e.spilledRejects.Close()) }()
	read, err := r.evaluate(ctx, e, *fence)
	if err != nil {
		return err
	}
	*fence = read.Position
	l := &largeRender{Renderer: r, subject: e.subjects[0], position: read.Position}
	if err := l.publishRejects(ctx, e.spilledRejects); err != nil {
		return err
	}
	for i := range marks {
		for prefix := range marks[i].prefixes(r.Plan, nil) {
			l.prefixes = append(l.prefixes, string(prefix))
		}
	}
	l.prefixes = outermost(l.prefixes)

	var fresh []ledger.Entry
	room := r.Budget
	err = e.spilled.Each(func(item []byte) (err error) {
		if room <= 0 {
			err = l.publishUpTo(ctx, string(item), fresh)
			fresh, room = fresh[:0], r.Budget
		}
		fresh, room = append(fresh, ledger.Entry(item)), room-max(len(item), bytesPerEntry)
		return err
	})
	if err != nil {
		return err
	}
	if err := l.publishUpTo(ctx, ledger.End, fresh); err != nil {
		return err
	}
	if last {
		err = r.Publish(ctx, &Rendered{Position: read.Position, Last: true})
	}
	if err == nil {
		r.Recent.remember(marks, read.horizon)
	}
	return err
}

// outermost sorts prefixes, and drops those that another covers.
func outermost(prefixes []string) (kept []string) {
	slices.Sort(prefixes)
	for _, prefix := range prefixes {
		if len(kept) == 0 || !strings.HasPrefix(prefix, kept[len(kept)-1]) {
			kept = append(kept, prefix)
		}
	}
	return kept
}

func (l *largeRender) publishRejects(ctx context.Context, spilled *spill.Sorter) error {
	result, room := &Rendered{Position: l.position}, l.Budget
	err := spilled.Each(func(item []byte) error {
		var reject Reject
		if err := json.Unmarshal(item, &reject); err != nil {
			return err
		}
		reject.TimeMS = time.Now().UnixMilli()
		if result.Rejects, room = append(result.Rejects, reject), room-2*len(item); room > 0 {
			return nil
		}
		full := result
		result, room = &Rendered{Position: l.position}, l.Budget
		return l.Publish(ctx, full)
	})
	if err != nil || len(result.Rejects) == 0 {
		return err
	}
	return l.Publish(ctx, result)
}

// publishUpTo makes fresh the marked entries between the cursor and end.
func (l *largeRender) publishUpTo(ctx context.Context, end string, fresh []ledger.Entry) error {
	for l.subject.term != "" && l.cursor != end {
		reader, err := l.Ledger.NewReader(math.MaxInt)
		if err != nil {
			return err
		}
		c, published := newComparison(&Rendered{Position: l.position}), reader.Subject(l.subject.term)
		var old []ledger.Entry
		old, l.cursor = l.nextPublished(published, end)
		n, _ := slices.BinarySearch(fresh, ledger.Entry(l.cursor))
		c.replace(l.subject, published, old, fresh[:n], false)
		fresh, c.result.Ledger = fresh[n:], reader.Writes()
		if err = reader.Close(); err == nil && len(c.result.Ledger.Records) > 0 {
			err = l.Publish(ctx, c.result)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// nextPublished returns the marked entries from the cursor up to a stop, which is end if there is room for them all.
func (l *largeRender) nextPublished(published *ledger.Subject, end string) (old []ledger.Entry, stop string) {
	for room := l.Budget; len(l.prefixes) > 0 && l.prefixes[0] < end; l.prefixes, room = l.prefixes[1:], room-bytesPerPrefix {
		if room <= 0 && l.prefixes[0] > l.cursor {
			return old, l.prefixes[0]
		}
		for e := range published.From(l.cursor, l.prefixes[0]) {
			if string(e) >= end || room <= 0 && len(old) > 0 {
				return old, min(string(e), end)
			}
			old, room = append(old, e), room-max(len(e), bytesPerEntry)
		}
	}
	return old, end
}
