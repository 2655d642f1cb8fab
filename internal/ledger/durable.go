package ledger

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
)

// OpenDurable opens or creates a ledger that has no topic behind it. It keeps a
// write-ahead log, so that all before a Sync survives a crash, and it is never erased.
func OpenDurable(stateDir string, log *slog.Logger) (*Cache, error) {
	c := &Cache{StateDir: stateDir, dir: filepath.Join(stateDir, DurableDir), durable: true}
	if err := c.takeLock(); err != nil {
		return nil, err
	}
	if err := c.open(log); err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %s: %w", ErrUnreadable, stateDir, err), c.lock.Close())
	}
	return c, nil
}

// DurableDir is the directory of a durable ledger, within a state directory.
const DurableDir = "sync"

// ErrUnreadable says that a durable ledger is corrupt or gone, or has missed a write.
var ErrUnreadable = errors.New("the state directory is damaged")

// Sync returns once all that was applied would survive a crash.
func (c *Cache) Sync() error {
	if err := c.db.LogData(nil, pebble.Sync); err != nil {
		return err
	}
	if c.Damaged() {
		return errors.Join(fmt.Errorf("%w: %s", ErrUnreadable, c.StateDir), c.Trouble())
	}
	return nil
}

// A note is a record that the owner of a durable ledger keeps beside its pages, and may Apply together with them.
// Its key starts with a byte below ' ', so that no scan of pages meets it.

// Note returns a note's value, or nil.
func (p *Partition) Note(key string) ([]byte, error) { return p.get(key) }

// PutNotes stores notes, all or none. A nil value deletes one.
func (p *Partition) PutNotes(notes ...Record) error {
	batch := p.cache.db.NewBatch()
	defer func() { _ = batch.Close() }() // It only frees memory.
	for _, note := range notes {
		var err error
		if note.Value == nil {
			err = batch.Delete(p.key(note.Key), nil)
		} else {
			err = batch.Set(p.key(note.Key), note.Value, nil)
		}
		if err != nil {
			return err
		}
	}
	return batch.Commit(pebble.NoSync)
}

// Notes yields the notes with keys in [from, to), in order, until yield returns false. Each is valid only during its call.
func (p *Partition) Notes(from, to []byte, yield func(Record) bool) (err error) {
	iter, err := p.cache.db.NewIter(&pebble.IterOptions{LowerBound: p.key(from), UpperBound: p.key(to)})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	for iter.First(); iter.Valid(); iter.Next() {
		value, err := iter.ValueAndErr()
		if err != nil || !yield(Record{Key: iter.Key()[partitionSize:], Value: value}) {
			return err
		}
	}
	return nil
}
