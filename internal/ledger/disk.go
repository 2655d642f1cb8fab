package ledger

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// disk is the file system as Pebble sees it, on which writes do not fail: Pebble
// would end the process. A write waits for the fault, usually a full disk, to
// pass. When there is no time to wait it is dropped, and the cache is damaged.
type disk struct {
	vfs.FS
	waiting, damaged atomic.Bool
	last             atomic.Pointer[diskFault]
}

type diskFault struct {
	err error
	at  time.Time
}

func (d *disk) note(err error) { d.last.Store(&diskFault{err, time.Now()}) }

// trouble returns a fault that is still going on, or nil.
func (d *disk) trouble() error {
	if fault := d.last.Load(); fault != nil && time.Since(fault.at) < time.Second {
		return fmt.Errorf("cannot write to the state directory: %w", fault.err)
	}
	return nil
}

// insist reports whether the write was done. None follows one that was dropped,
// so that the files never hold a state that the cache was not once in.
func (d *disk) insist(write func() error) bool {
	for !d.damaged.Load() {
		err := write()
		if err == nil {
			return true
		}
		if d.note(err); !d.waiting.Load() {
			d.damaged.Store(true)
			break
		}
		time.Sleep(200 * time.Millisecond)
	}
	return false
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (file vfs.File, err error) {
	if !d.insist(func() error { file, err = d.FS.Create(name, category); return err }) {
		return vfs.NewMem().Create("dropped", category)
	}
	return &diskFile{file, d}, nil
}

// ReuseForWrite does without the reuse, so that the file's writes wait like any other's.
func (d *disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := d.Remove(old); err != nil {
		return nil, err
	}
	return d.Create(name, category)
}

// Remove keeps a file whose replacement may have been dropped.
func (d *disk) Remove(name string) error {
	if d.damaged.Load() {
		return nil
	}
	return d.FS.Remove(name)
}

func (d *disk) Unwrap() vfs.FS { return d.FS }

type diskFile struct {
	vfs.File
	disk *disk
}

func (f *diskFile) Write(data []byte) (int, error) {
	rest := data
	f.disk.insist(func() error {
		n, err := f.File.Write(rest)
		rest = rest[max(n, 0):]
		return err
	})
	return len(data), nil
}

// Preallocate is only a hint, and would fail on a disk that still has room for the write.
func (f *diskFile) Preallocate(_, _ int64) error { return nil }

func (f *diskFile) Sync() error                         { return f.synced(f.File.Sync()) }
func (f *diskFile) SyncTo(int64) (full bool, err error) { return false, nil } // It is only a hint.
func (f *diskFile) SyncData() error                     { return f.synced(f.File.SyncData()) }

// synced does not try again: after a failed sync, nobody knows what the file holds.
func (f *diskFile) synced(err error) error {
	if err != nil {
		f.disk.note(err)
		f.disk.damaged.Store(true)
	}
	return nil
}

var errDamaged = errors.New("the ledger cache is damaged")
