// Package renderer runs a partition for each one of marks that the consumer group gives this worker.
//
// The group only shares out the work, and its offsets only report progress.
// What keeps two renderers of one partition apart is their transactional ID,
// and the offset that counts is in the ledger's checkpoint.
package renderer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
	"github.com/quadfeed/quadfeed/topology/internal/pinned"
)

// Stage is a worker's render stage.
type Stage struct {
	Conn       *broker.Conn
	Layout     control.Layout
	Settings   broker.LedgerSettings
	Board      *board.Board
	Supervisor *supervisor.Supervisor
	Room       partition.Room
	Shelf      *partition.Shelf
	Encoder    *changeset.Encoder
	// Behind is set while the worker's resolver has a backlog.
	Behind *atomic.Bool
	// Audit needs no Owns.
	Audit audit.Config
	// SessionTimeout is the group's.
	SessionTimeout time.Duration
	// Coordinate is run by the owner of the first partition.
	Coordinate func(context.Context) error
	// Published follows each commit.
	Published func(*render.Rendered)
	Log       *slog.Logger
}

// group is one membership of the consumer group.
type group struct {
	Stage
	cache *ledger.Cache
	stop  context.Context

	mu      sync.Mutex
	running map[int32]*tenure
	// progress has the offsets that are yet to be reported.
	progress   map[kafka.Partition]progress
	progressed chan struct{}
	// reporting keeps a late report from undoing the next owner's.
	reporting sync.Mutex
}

// progress is a place in the marks, and the pin that the partition had come to know before it got there.
type progress struct {
	kafka.Place
	pin int64
}

// tenure is a partition's time with this worker.
type tenure struct {
	stop, abort context.CancelFunc
	done        sync.WaitGroup
}

// Run renders until ctx ends or the cache fails.
func (s Stage) Run(ctx context.Context, cache *ledger.Cache) error {
	r := &group{Stage: s, cache: cache, stop: ctx, running: map[int32]*tenure{}, progress: map[kafka.Partition]progress{}, progressed: make(chan struct{}, 1)}
	client, leave, err := s.Conn.JoinGroup(s.Conn.RenderGroup(), s.SessionTimeout, kgo.ConsumeTopics(s.Conn.Name.Marks()),
		kgo.OnPartitionsAssigned(r.assigned), kgo.OnPartitionsRevoked(r.revoked), kgo.OnPartitionsLost(r.revoked))
	if err != nil {
		return err
	}
	client.PauseFetchTopics(s.Conn.Name.Marks())
	s.Shelf.Put(cache)
	defer func() {
		cache.StopWaiting()
		leave()
		r.release(nil)
		s.Shelf.Put(nil)
	}()
	return supervisor.Every(ctx, 250*time.Millisecond, r.progressed, func() error {
		if cache.Damaged() {
			return errors.New("the ledger cache is corrupt or gone, and will be rebuilt from Kafka")
		}
		if err := cache.Trouble(); err != nil {
			s.Supervisor.Note("cache", "room on the disk: "+err.Error())
		}
		// The client reports a failure to join the group as a fetch.
		if err := kafka.FetchError(client.PollFetches(nil)); err != nil { //nolint:staticcheck // With no context, a poll returns what is buffered at once.
			s.Supervisor.Note("render", "the consumer group: "+err.Error())
		}
		r.report(ctx, client)
		return nil
	})
}

// report commits the offsets that renderers have reached. After a failure they wait for the next try.
func (r *group) report(ctx context.Context, client *kgo.Client) {
	r.reporting.Lock()
	defer r.reporting.Unlock()
	r.mu.Lock()
	reported := maps.Clone(r.progress)
	r.mu.Unlock()
	offsets, acks := kafka.Places{}, map[kafka.Partition]pinned.Ack{}
	for p, at := range reported {
		offsets[p], acks[p] = at.Place, pinned.Ack{Pin: at.pin, Through: at.Offset}
	}
	ctx, cancel := context.WithTimeout(ctx, supervisor.MaxBackoff)
	defer cancel()
	if len(offsets) == 0 || kafka.CommitPlaces(pinned.WithAcks(ctx, acks), client, offsets) != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.progress, func(p kafka.Partition, at progress) bool { return reported[p] == at })
}

func (r *group) marks(number int32) kafka.Partition {
	return kafka.Partition{Topic: r.Conn.Name.Marks(), Number: number}
}

func (r *group) reached(number int32, at progress) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress[r.marks(number)] = at
	select {
	case r.progressed <- struct{}{}:
	default:
	}
}

func (r *group) assigned(_ context.Context, _ *kgo.Client, assigned map[string][]int32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Board.SetOwned(func(owned map[int32]bool) {
		for _, number := range assigned[r.Conn.Name.Marks()] {
			if number < r.Layout.Partitions && r.running[number] == nil { // The worker stops at added partitions.
				owned[number], r.running[number] = false, r.start(number)
			}
		}
	})
}

func (r *group) start(number int32) *tenure {
	t := &tenure{}
	stop, cancel := context.WithCancel(r.stop)
	work, abort := context.WithCancel(r.Supervisor.Grace)
	t.stop, t.abort = cancel, abort
	p := &tenant{group: r, number: number, store: r.cache.Partition(number), work: work}
	t.done.Go(func() { r.Supervisor.KeepRunning(stop, fmt.Sprintf("render %d", number), p.run) })
	if number == 0 {
		t.done.Go(func() { r.Supervisor.KeepRunning(stop, "coordinator", r.Coordinate) })
	}
	return t
}

func (r *group) revoked(_ context.Context, client *kgo.Client, revoked map[string][]int32) {
	if numbers := revoked[r.Conn.Name.Marks()]; len(numbers) > 0 {
		r.release(numbers)
		r.report(context.Background(), client)
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, number := range numbers {
			delete(r.progress, r.marks(number))
		}
	}
}

// release stops the renderers of some partitions, or of all, and gives their batches a moment to finish.
func (r *group) release(numbers []int32) {
	r.mu.Lock()
	ending := maps.Clone(r.running)
	if numbers != nil {
		maps.DeleteFunc(ending, func(number int32, _ *tenure) bool { return !slices.Contains(numbers, number) })
	}
	maps.DeleteFunc(r.running, func(number int32, _ *tenure) bool { return ending[number] != nil })
	r.mu.Unlock()

	grace := 2 * time.Second
	if r.stop.Err() != nil {
		grace = supervisor.StopGrace
	}
	for _, t := range ending {
		t.stop()
		defer t.abort()
		defer time.AfterFunc(grace, t.abort).Stop()
	}
	for _, t := range ending {
		t.done.Wait()
	}
	r.Board.SetOwned(func(owned map[int32]bool) {
		maps.DeleteFunc(owned, func(number int32, _ bool) bool { return ending[number] != nil })
	})
}
