package sink

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// cutPatience is how long a copy of the published graph waits for a cut to end on.
const cutPatience = time.Minute

// graphAtCut yields the published graph as it is at one point, which is a cut if one can be had. A snapshot alone
// is of no one point, as each partition is read at a time of its own. So the changesets since are laid over it.
func graphAtCut(ctx context.Context, topic follow.Topic, snapshot Snapshot, log *slog.Logger, yield func(subject string, nquads []byte) error) (_ cut.Point, err error) {
	// An item is a line, NUL, a rising number, and whether the line is there. So a line's last word sorts last.
	items := spill.NewSorter("", 32<<20)
	defer func() { err = errors.Join(err, items.Close()) }()
	const suffix = 1 + 8 + 1
	var item []byte
	var count uint64
	add := func(nquads string, present byte) error {
		count++
		for line := range changeset.Lines(nquads) {
			item = append(binary.BigEndian.AppendUint64(append(append(item[:0], line...), 0), count), present)
			if err := items.Add(item); err != nil {
				return err
			}
		}
		return nil
	}
	from, err := snapshot(ctx, func(_ string, nquads []byte) error { return add(string(nquads), 1) })
	if err != nil {
		return cut.Point{}, err
	}
	point, err := topic.NextCut(ctx, cutPatience, log)
	if err != nil {
		return point, err
	}
	if err := topic.Read(ctx, from, point.Offsets, func(r follow.Record) error { return cmp.Or(add(r.Removed, 0), add(r.Added, 1)) }); err != nil {
		return point, err
	}
	var line []byte
	var present bool
	flush := func() error {
		if !present {
			return nil
		}
		subject, _, _ := bytes.Cut(line, []byte(" "))
		return yield(string(subject), append(line, '\n'))
	}
	err = items.Each(func(item []byte) error {
		if next := item[:len(item)-suffix]; !bytes.Equal(next, line) {
			if err := cmp.Or(ctx.Err(), flush()); err != nil {
				return err
			}
			line = append(line[:0], next...)
		}
		present = item[len(item)-1] == 1
		return nil
	})
	if err != nil {
		return point, err
	}
	return point, flush()
}

// OnCut returns a snapshot that ends on a cut, if the feed has them.
func OnCut(topic follow.Topic, snapshot Snapshot, log *slog.Logger) Snapshot {
	return func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		cuts, err := topic.Cuts(log)
		if err != nil {
			return nil, err
		}
		defer cuts.Close()
		if on, err := cuts.On(ctx); err != nil {
			return nil, err
		} else if !on {
			return snapshot(ctx, each)
		}
		point, err := graphAtCut(ctx, topic, snapshot, log, each)
		return point.Offsets, err
	}
}
