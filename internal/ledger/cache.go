package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Cache is a local copy of some partitions of the ledger topic. It can be lost at any time.
//
// It keeps no write-ahead log. After a crash it holds an earlier state, whole,
// with the offset from which to read the topic again.
type Cache struct {
	// StateDir holds the cache, and may take temporary files.
	StateDir string

	db   *pebble.DB
	lock *pebble.Lock
	dir  string
	disk *disk
	// durable says that this is the only copy: see OpenDurable.
	durable bool
}

// ErrInUse says that another process has the directory open.
var ErrInUse = errors.New("the state directory is in use by another process")

// Open opens or creates a cache in a state directory. One that cannot be read is started afresh.
func Open(stateDir string, log *slog.Logger) (*Cache, error) {
	c := &Cache{StateDir: stateDir, dir: filepath.Join(stateDir, "ledger")}
	if err := c.takeLock(); err != nil {
		return nil, err
	}
	err := c.open(log)
	if err != nil {
		log.Warn("the ledger cache cannot be read, and will be rebuilt from Kafka", "dir", c.dir, "cause", err)
		if err = c.erase(); err == nil {
			err = c.open(log)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use the state directory %s: %w", stateDir, err), c.erase(), c.lock.Close())
	}
	return c, nil
}

func (c *Cache) takeLock() (err error) {
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return fmt.Errorf("cannot use the state directory: %w", err)
	}
	if c.lock, err = pebble.LockDirectory(c.dir, vfs.Default); err != nil {
		if _, unwritable := errors.AsType[*os.PathError](err); unwritable {
			return fmt.Errorf("cannot use the state directory: %w", err)
		}
		return fmt.Errorf("%w: %s", ErrInUse, c.StateDir)
	}
	return nil
}

// bySubject orders keys as bytes, and makes a page's subject its prefix, so that filters can rule a subject out of a file.
var bySubject = func() *pebble.Comparer {
	c := *pebble.DefaultComparer
	c.Name = "quadfeed.ledger"
	c.Split = func(key []byte) int {
		if len(key) <= partitionSize || key[partitionSize] == tallyMark {
			return len(key)
		}
		if end := bytes.IndexByte(key[partitionSize:], 0); end >= 0 {
			return partitionSize + end + 1
		}
		return len(key)
	}
	return &c
}()

func (c *Cache) open(log *slog.Logger) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	d := &disk{FS: vfs.Default}
	options := &pebble.Options{
		FS: d, DisableWAL: !c.durable, Lock: c.lock, Logger: pebbleLog{log},
		// Memory tables count against the cache. Their size sets how often a compaction rewrites the level below.
		CacheSize: 112 << 20, MemTableSize: 32 << 20, MemTableStopWritesThreshold: 2, Comparer: bySubject,
		L0CompactionThreshold: 16, L0StopWritesThreshold: 60, LBaseMaxBytes: 256 << 20,
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		EventListener: &pebble.EventListener{
			DataCorruption: func(pebble.DataCorruptionInfo) { d.damaged.Store(true) },
			BackgroundError: func(err error) {
				d.note(err)
				time.Sleep(100 * time.Millisecond) // Pebble tries again at once.
			},
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	options.Levels[0].BlockSize = 16 << 10 // Larger blocks compress better, which leaves compactions less to rewrite.
	options.TargetFileSizes[0] = 8 << 20
	// Pages are overwritten at random, so compactions that reads or deletions prompt would never pay off.
	options.Experimental.ReadSamplingMultiplier = -1
	options.Experimental.TombstoneDenseCompactionThreshold = -1
	c.disk = d
	c.db, err = pebble.Open(c.dir, options)
	if d.damaged.Load() {
		if err == nil {
			_ = c.db.Close() // Its files are of no use.
		}
		return cmp.Or(d.trouble(), errDamaged)
	}
	d.waiting.Store(true)
	return err
}

// erase deletes all but the lock.
func (c *Cache) erase() error {
	files, err := os.ReadDir(c.dir)
	for _, file := range files {
		if file.Name() != "LOCK" {
			err = errors.Join(err, os.RemoveAll(filepath.Join(c.dir, file.Name())))
		}
	}
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// Damaged reports whether the files are corrupt or gone. Close then erases them.
func (c *Cache) Damaged() bool {
	if _, err := os.Stat(filepath.Join(c.dir, "LOCK")); errors.Is(err, os.ErrNotExist) {
		c.disk.damaged.Store(true)
	}
	return c.disk.damaged.Load()
}

// Trouble returns the error that keeps the cache from writing, such as a full disk, or nil.
func (c *Cache) Trouble() error { return c.disk.trouble() }

// StopWaiting makes writes that wait for the disk give up, at the cost of the cache.
func (c *Cache) StopWaiting() { c.disk.waiting.Store(false) }

// Close saves what is in memory if it can, so that the next start has less to read.
func (c *Cache) Close() error {
	c.StopWaiting()
	if c.durable {
		return errors.Join(c.db.Close(), c.lock.Close())
	}
	if !c.Damaged() && c.Trouble() == nil {
		if flushed, err := c.db.AsyncFlush(); err == nil {
			select {
			case <-flushed:
			case <-time.After(10 * time.Second):
			}
		}
	}
	err := c.db.Close()
	if c.Damaged() {
		err = c.erase()
	}
	return errors.Join(err, c.lock.Close())
}

// Discard closes the cache and erases it.
func (c *Cache) Discard() error {
	c.disk.damaged.Store(true)
	return c.Close()
}

type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(string, ...any) {}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Debug("ledger cache: " + fmt.Sprintf(format, args...))
}

// Fatalf may not return. Nothing is lost: the next start rebuilds what the cache lacks.
func (l pebbleLog) Fatalf(format string, args ...any) {
	panic("the ledger cache has failed; check the state directory's disk and start again: " + fmt.Sprintf(format, args...))
}
