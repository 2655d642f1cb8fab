package topology

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// renderStage runs a renderer for each partition of marks that the group gives this worker.
//
// The group only shares out the work, and its offsets only report progress.
// What keeps two renderers of one partition apart is their transactional ID,
// and the offset that counts is in the ledger's checkpoint.
type renderStage struct {
	*Worker
	cache *ledger.Cache
	stop  context.Context

	mu      sync.Mutex
	running map[int32]*tenure
	// progress has the offsets that are yet to be reported.
	progress   map[int32]int64
	progressed chan struct{}
	// reporting keeps a late report from undoing the next owner's.
	reporting sync.Mutex
}

// tenure is a partition's time with this worker.
type tenure struct {
	stop, abort context.CancelFunc
	done        sync.WaitGroup
}

func (w *Worker) render(ctx context.Context, cache *ledger.Cache) error {
	r := &renderStage{Worker: w, cache: cache, stop: ctx, running: map[int32]*tenure{}, progress: map[int32]int64{}, progressed: make(chan struct{}, 1)}
	alive, abandon := context.WithCancel(context.Background())
	defer abandon()
	w.board.update(func(v *view) { v.cache = cache })
	client, err := w.feed.Kafka.Client(w.groupOptions(w.feed.renderGroup(), kgo.WithContext(alive), kgo.ConsumeTopics(w.feed.Name.Marks()),
		kgo.OnPartitionsAssigned(r.assigned), kgo.OnPartitionsRevoked(r.revoked), kgo.OnPartitionsLost(r.revoked))...)
	if err != nil {
		return err
	}
	client.PauseFetchTopics(w.feed.Name.Marks())
	defer func() {
		cache.StopWaiting()
		leave(client, abandon)
		r.release(nil)
		w.cacheUse.Lock()
		defer w.cacheUse.Unlock()
		w.board.update(func(v *view) { v.cache = nil })
	}()
	return every(ctx, 250*time.Millisecond, r.progressed, func() error {
		if cache.Damaged() {
			return errors.New("the ledger cache is corrupt or gone, and will be rebuilt from Kafka")
		}
		if err := cache.Trouble(); err != nil {
			w.waits.note("cache", "room on the disk: "+err.Error())
		}
		// The client reports a failure to join the group as a fetch.
		if err := kafka.FetchError(client.PollFetches(nil)); err != nil { //nolint:staticcheck // With no context, a poll returns what is buffered at once.
			w.waits.note("render", "the consumer group: "+err.Error())
		}
		r.report(ctx, client)
		return nil
	})
}

// report commits the offsets that renderers have reached. After a failure they wait for the next try.
func (r *renderStage) report(ctx context.Context, client *kgo.Client) {
	r.reporting.Lock()
	defer r.reporting.Unlock()
	r.mu.Lock()
	offsets := maps.Clone(r.progress)
	r.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, maxBackoff)
	defer cancel()
	if len(offsets) == 0 || commitOffsets(ctx, client, kafka.Offsets{r.feed.Name.Marks(): offsets}) != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.progress, func(partition int32, offset int64) bool { return offsets[partition] == offset })
}

func (r *renderStage) reached(partition int32, offset int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress[partition] = offset
	select {
	case r.progressed <- struct{}{}:
	default:
	}
}

func (r *renderStage) setOwned(change func(owned map[int32]bool)) {
	r.board.update(func(v *view) {
		owned := map[int32]bool{}
		maps.Copy(owned, v.owned)
		change(owned)
		v.owned = owned
	})
}

func (r *renderStage) assigned(_ context.Context, _ *kgo.Client, assigned map[string][]int32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setOwned(func(owned map[int32]bool) {
		for _, number := range assigned[r.feed.Name.Marks()] {
			if number < r.layout.Partitions && r.running[number] == nil { // watchTopics refuses added partitions.
				owned[number], r.running[number] = false, r.start(number)
			}
		}
	})
}

func (r *renderStage) start(number int32) *tenure {
	t := &tenure{}
	stop, cancel := context.WithCancel(r.stop)
	work, abort := context.WithCancel(r.grace)
	t.stop, t.abort = cancel, abort
	p := &partition{renderStage: r, number: number, store: r.cache.Partition(number), work: work}
	t.done.Go(func() { r.keepRunning(stop, fmt.Sprintf("render %d", number), p.run) })
	if number == 0 {
		t.done.Go(func() { r.keepRunning(stop, "coordinator", r.coordinate) })
	}
	return t
}

func (r *renderStage) revoked(_ context.Context, client *kgo.Client, revoked map[string][]int32) {
	if numbers := revoked[r.feed.Name.Marks()]; len(numbers) > 0 {
		r.release(numbers)
		r.report(context.Background(), client)
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, number := range numbers {
			delete(r.progress, number)
		}
	}
}

// release stops the renderers of some partitions, or of all, and gives their batches a moment to finish.
func (r *renderStage) release(numbers []int32) {
	r.mu.Lock()
	ending := maps.Clone(r.running)
	if numbers != nil {
		maps.DeleteFunc(ending, func(number int32, _ *tenure) bool { return !slices.Contains(numbers, number) })
	}
	maps.DeleteFunc(r.running, func(number int32, _ *tenure) bool { return ending[number] != nil })
	r.mu.Unlock()

	grace := 2 * time.Second
	if r.stop.Err() != nil {
		grace = stopGrace
	}
	for _, t := range ending {
		t.stop()
		defer t.abort()
		defer time.AfterFunc(grace, t.abort).Stop()
	}
	for _, t := range ending {
		t.done.Wait()
	}
	r.setOwned(func(owned map[int32]bool) {
		maps.DeleteFunc(owned, func(number int32, _ bool) bool { return ending[number] != nil })
	})
}
