package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// LedgerCopy is the whole ledger, in a temporary directory.
type LedgerCopy struct {
	*Conn
	dir      string
	cache    *ledger.Cache
	layout   control.Layout
	settings LedgerSettings
}

// NewLedgerCopy returns an empty copy, which must be closed.
func (f *Conn) NewLedgerCopy(ctx context.Context) (c *LedgerCopy, err error) {
	c = &LedgerCopy{Conn: f}
	if c.layout, err = f.Layout(ctx); err != nil {
		return nil, err
	}
	if c.settings, err = f.LedgerSettings(ctx); err != nil {
		return nil, err
	}
	if c.dir, err = os.MkdirTemp("", "quadfeed-ledger-"); err != nil {
		return nil, err
	}
	if c.cache, err = ledger.Open(c.dir, slog.New(slog.DiscardHandler)); err != nil {
		return nil, errors.Join(err, os.RemoveAll(c.dir))
	}
	return c, nil
}

// Close removes the copy.
func (c *LedgerCopy) Close() error { return errors.Join(c.cache.Discard(), os.RemoveAll(c.dir)) }

// update brings a partition to the end of a transaction.
func (c *LedgerCopy) update(ctx context.Context, partition int32) error {
	for {
		began := time.Now()
		store := c.cache.Partition(partition)
		stamp, err := store.Stamp()
		if err != nil {
			return err
		}
		// With one writer, the stable end lies between transactions.
		ends, err := kafka.StableEnds(ctx, c.Client, c.Name.Ledger())
		if err != nil {
			return err
		}
		_, err = c.copyLedger(ctx, store, stamp, partition, ends[c.Name.Ledger()][partition], c.layout, c.settings)
		// After a slow read, compaction may have dropped a page for a version past its end. Reading on gets that version.
		if err != nil || time.Since(began) < max(c.settings.compactionLag/2, time.Second) {
			return err
		}
	}
}

// Each brings the copy up to date and yields every entry, a subject's together.
func (c *LedgerCopy) Each(ctx context.Context, progress func(done, total int), yield func(ledger.Page) error) error {
	// A transaction may show in the changesets a moment before it does in the ledger.
	if err := c.awaitStable(ctx, c.Name.Ledger()); err != nil {
		return err
	}
	group, loading := errgroup.WithContext(ctx)
	group.SetLimit(2)
	for partition := range c.layout.Partitions {
		group.Go(func() error { return c.update(loading, partition) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for partition := range c.layout.Partitions {
		var failure error
		_, err := c.cache.Partition(partition).Scan(nil, func(page ledger.Page) bool {
			failure = errors.Join(ctx.Err(), yield(page))
			return failure == nil
		})
		if err := errors.Join(err, failure); err != nil {
			return err
		}
		if progress != nil {
			progress(int(partition)+1, int(c.layout.Partitions))
		}
	}
	return nil
}

// Dump yields the published graph from the ledger, each quad once and a
// subject's quads in consecutive calls. Replaying the changesets from the
// offsets that it returns keeps that graph current: the overlap does no harm.
func (f *Conn) Dump(ctx context.Context, progress func(done, total int), yield func(subject string, nquads []byte) error) (offsets map[int32]int64, err error) {
	c, err := f.NewLedgerCopy(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	stable, err := kafka.StableEnds(ctx, f.Client, f.Name.Changesets())
	if err != nil {
		return nil, err
	}
	var lines ledger.Lines
	err = c.Each(ctx, progress, func(page ledger.Page) error {
		if text := lines.Of(page); len(text) > 0 {
			return yield(page.Subject, text)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("dumping %s: %w", f.Name.Ledger(), err)
	}
	return stable[f.Name.Changesets()], nil
}
