package kafka

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// Lock is a transactional ID, with all the partitions that its holders write to.
type Lock struct {
	ID string
	// Home holds their state. Nobody else writes there, and each transaction does.
	Home Partition
	// Paired partitions have no other writer either, and are wrong unless they end with the same transactions as Home.
	Paired []Partition
	Others []Partition
}

// Writer writes transactions under one transactional ID, which works as a lock:
// opening a Writer aborts what an earlier holder has not committed, and fails
// all that it tries later. So what the new holder then reads is complete, and
// stays so until it writes.
//
// After any error the outcome is unknown. Close the Writer, open another, and read again.
type Writer struct {
	// Last is the home partition's last committed record when the lock was taken, or nil.
	// It is the true last one, whatever offsets a broker lists.
	Last *kgo.Record

	config   Config
	client   *kgo.Client
	lock     Lock
	producer int64
	// topics has each topic's name and ID as one text.
	topics map[string]string
	// ends has an offset that each partition has reached.
	ends   map[Partition]int64
	paired pairedWrites
	// stamp is that of the last transaction.
	stamp int64
}

// OpenWriter takes a lock with no paired partitions.
func (c Config) OpenWriter(ctx context.Context, id string, home Partition, others ...Partition) (*Writer, error) {
	return c.Take(ctx, Lock{ID: id, Home: home, Others: others})
}

// Take takes a lock. It returns a LossError if its partitions do not agree.
func (c Config) Take(ctx context.Context, lock Lock) (*Writer, error) {
	// A transaction is ended, and perhaps written again. More rounds mean that markers keep getting lost.
	for range 4 {
		// The linger only batches a transaction's records: Commit flushes at once.
		client, err := c.Client(kgo.TransactionalID(lock.ID), kgo.TransactionTimeout(time.Minute), kgo.ProducerLinger(time.Second))
		if err != nil {
			return nil, err
		}
		w := &Writer{config: c, client: client, lock: lock, topics: map[string]string{}, ends: map[Partition]int64{}}
		mended, err := w.begin(ctx)
		if err == nil && !mended {
			return w, nil
		}
		w.Close()
		if _, lost := errors.AsType[*LossError](err); lost {
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("taking transactional ID %s: %w", lock.ID, err)
		}
	}
	return nil, fmt.Errorf("taking transactional ID %s: its last transaction does not end", lock.ID)
}

// begin finds out where the earlier holders have left off.
func (w *Writer) begin(ctx context.Context) (mended bool, err error) {
	if w.producer, _, err = w.client.ProducerID(ctx); err != nil {
		return false, err
	}
	tails, err := w.readTails(ctx, slices.Concat([]Partition{w.lock.Home}, w.lock.Paired, w.lock.Others))
	if err != nil {
		return false, err
	}
	details, err := Describe(ctx, w.client, topicsOf(tails)...)
	if err != nil {
		return false, err
	}
	for name, detail := range details {
		w.topics[name] = name + " " + detail.ID.String()
	}
	if mended, err = w.mend(ctx, tails); mended || err != nil {
		return mended, err
	}
	// Subscribers that read uncommitted records would see a probe. So paired partitions get one only if they seem to be wrong.
	for _, doubted := range [][]Partition{{w.lock.Home}, w.lock.Paired} {
		if err := w.probe(ctx, doubted, tails); err != nil {
			return false, err
		}
		if mended, err = w.mend(ctx, tails); mended || err != nil {
			return mended, err
		}
		if err = w.compare(tails); err == nil {
			break
		}
	}
	w.Last = tails[w.lock.Home].last
	return false, err
}

// probe finds the partitions' true ends, and brings their tails up to there. Any broker can list an offset,
// but only the true leader can have a record acknowledged. The record is aborted, so readers need not know of it.
func (w *Writer) probe(ctx context.Context, partitions []Partition, tails map[Partition]*tail) error {
	probes := make([]*kgo.Record, len(partitions))
	for i, p := range partitions {
		probes[i] = &kgo.Record{Topic: p.Topic, Partition: p.Number, Key: []byte("!probe")}
		label{Stamp: -1}.addTo(probes[i])
	}
	if err := w.transact(ctx, kgo.TryAbort, probes); err != nil {
		return err
	}
	for i, p := range partitions {
		if t := tails[p]; t.end != probes[i].Offset {
			t.end = probes[i].Offset
			if err := w.readTail(ctx, p, t); err != nil {
				return err
			}
		}
	}
	for p, t := range tails {
		w.ends[p] = max(w.ends[p], t.end)
		for _, earlier := range t.parts {
			w.stamp = max(w.stamp, earlier.Stamp)
		}
	}
	return nil
}

// Commit writes the records, all or none, and sets their offsets. It returns once each partition has the commit's marker.
func (w *Writer) Commit(ctx context.Context, records ...*kgo.Record) error {
	w.stamp = max(time.Now().UnixMilli(), w.stamp+1)
	first, last := map[Partition]*kgo.Record{}, map[Partition]*kgo.Record{}
	for _, r := range records {
		p := Partition{r.Topic, r.Partition}
		if first[p] == nil {
			first[p] = r
		}
		last[p], r.Timestamp = r, time.UnixMilli(w.stamp)
	}
	for _, p := range w.lock.Paired {
		if last[p] != nil {
			w.notePaired(p, pairedWrite{w.stamp, w.ends[p]})
		}
	}
	for p, r := range last {
		l := label{Stamp: w.stamp}
		if first[p] != r {
			l.addTo(first[p])
		}
		if l.Last = true; p == w.lock.Home {
			l.Paired = w.paired
		}
		l.addTo(r)
	}
	return w.transact(ctx, kgo.TryCommit, records)
}

func (w *Writer) transact(ctx context.Context, end kgo.TransactionEndTry, records []*kgo.Record) error {
	if err := w.client.BeginTransaction(); err != nil {
		return fmt.Errorf("beginning a transaction: %w", err)
	}
	batch := NewBatch(w.client)
	for _, r := range records {
		batch.Produce(ctx, r)
	}
	if err := errors.Join(w.client.Flush(ctx), batch.Wait(ctx)); err != nil {
		return err
	}
	last := map[Partition]*kgo.Record{}
	for _, r := range records {
		p := Partition{r.Topic, r.Partition}
		if r.Offset < w.ends[p] {
			return fmt.Errorf("%s has gone back from offset %d to %d", p, w.ends[p], r.Offset)
		}
		last[p], w.ends[p] = r, r.Offset+1
	}
	if err := w.client.EndTransaction(ctx, end); err != nil {
		return fmt.Errorf("%s a transaction: %w", map[kgo.TransactionEndTry]string{kgo.TryCommit: "committing", kgo.TryAbort: "aborting"}[end], err)
	}
	return w.confirm(ctx, last)
}

// markerPatience is how long the end of a transaction may take to reach its partitions.
const markerPatience = 10 * time.Second

// confirm waits for the markers that follow these records. If one is lost, the next transaction's would decide this one too.
func (w *Writer) confirm(ctx context.Context, last map[Partition]*kgo.Record) error {
	const longPause = 128 * time.Millisecond
	for began, pause := time.Now(), time.Millisecond; len(last) > 0; pause = min(2*pause, 2*longPause) {
		partitions := slices.Collect(maps.Keys(last))
		if time.Since(began) > markerPatience {
			return fmt.Errorf("the end of a transaction has not reached %s", partitions[0])
		}
		if err := supervisor.Sleep(ctx, pause); err != nil {
			return err
		}
		if pause < longPause {
			// An old leader can only say too little, so any leader will do. A failure leaves it to the slow way.
			asked := make([]kadm.PartitionDetail, len(partitions))
			for i, p := range partitions {
				asked[i] = kadm.PartitionDetail{Topic: p.Topic, Partition: p.Number, LeaderEpoch: NoEpoch}
			}
			stable, _ := atStableEnd.ask(ctx, w.client, asked)
			maps.DeleteFunc(last, func(p Partition, r *kgo.Record) bool { return stable[p].Offset > r.Offset })
			continue
		}
		// Another producer's transaction may be what holds the stable end back.
		tails, err := w.readTails(ctx, partitions)
		if err != nil {
			return fmt.Errorf("confirming the end of a transaction: %w", err)
		}
		maps.DeleteFunc(last, func(p Partition, r *kgo.Record) bool {
			return tails[p].end > r.Offset && !slices.ContainsFunc(tails[p].of(r.ProducerID), func(own *part) bool { return own.outcome == open })
		})
	}
	return nil
}

// End returns an offset of the home partition or a paired one that is past all its committed records.
func (w *Writer) End(p Partition) int64 { return w.ends[p] }

// Close leaves an open transaction for the next holder, or the broker, to abort.
func (w *Writer) Close() { w.client.Close() }
