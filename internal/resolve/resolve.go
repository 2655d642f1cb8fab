// Package resolve finds the cells that change events, or a sweep's scans, may have changed, and marks them.
//
// Events are only hints: the replica is the truth.
package resolve

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Message is a change event and where it came from.
type Message struct {
	debezium.Message
	Partition int32
	Offset    int64
	// Decoded, if set, spares decoding it again.
	Decoded *debezium.Event
}

// Resolver finds the cells that events may have changed. It keeps no state
// between batches, so their order and repeats do not matter. It is for one goroutine.
type Resolver struct {
	compiler.Setup
	decoder  *debezium.Decoder
	routings map[schema.Name][]*routing
}

// NewResolver prepares a resolver for a plan.
func NewResolver(setup compiler.Setup, decoder *debezium.Decoder) *Resolver {
	return &Resolver{Setup: setup, decoder: decoder, routings: newRoutings(setup.Plan)}
}

// job is one walk with the images to put through it.
type job struct {
	walk  *rule.Walk
	table *schema.Relation
	// starts has the images by their values for the walk, which runs once for each such list. known has their places.
	starts [][]image
	known  map[string]int
}

type image struct {
	lookup *rule.Lookup
	rules  *mark.RuleSet
	timeMS int64
	swept  bool
	values []debezium.Value
}

// resolution is the work on one batch.
type resolution struct {
	*Resolver
	control.Batch
	fence   replica.Position
	jobs    []*job
	byKey   map[*rule.Walk]*job
	rejects []reject.Reject
	change  change
	values  []debezium.Value
	key     []byte
	// stored is where images keep their values.
	stored []debezium.Value
}

// Resolve waits until the replica shows the events and the floor, and sends their marks to the sink.
// After an error, resolve the same events again.
func (r *Resolver) Resolve(ctx context.Context, messages []Message, floor replica.Position, sink mark.Sink) (control.Batch, error) {
	b := r.begin(floor)
	for i := range messages {
		if err := b.read(ctx, &messages[i]); err != nil {
			return control.Batch{}, err
		}
	}
	return b.finish(ctx, floor, sink)
}

// ResolveEvents is Resolve for events that need no decoding.
func (r *Resolver) ResolveEvents(ctx context.Context, events []debezium.Event, floor replica.Position, sink mark.Sink) (control.Batch, error) {
	b := r.begin(floor)
	for i := range events {
		b.take(&events[i])
	}
	return b.finish(ctx, floor, sink)
}

func (r *Resolver) begin(floor replica.Position) *resolution {
	return &resolution{Resolver: r, Batch: control.Batch{Sweep: map[rule.ID]string{}}, byKey: map[*rule.Walk]*job{}, fence: replica.Position{History: floor.History}}
}

func (b *resolution) finish(ctx context.Context, floor replica.Position, sink mark.Sink) (control.Batch, error) {
	if b.Changes+len(b.Sweep) == 0 && b.Snapshot == 0 {
		return b.Batch, nil
	}
	b.fence = floor.Including(b.fence)
	for {
		queried := slices.DeleteFunc(slices.Clone(b.jobs), func(j *job) bool { return j.walk.Direct })
		err := b.DB.Read(ctx, b.fence, func(s *replica.Snapshot) error { return b.lookUp(ctx, s, queried, sink) })
		failure, ok := errors.AsType[*replica.QueryError](err)
		if !ok || !replica.IsDataError(err) {
			return b.Batch, err
		}
		// An image does not fit the column's type any more, or an expression fails on it.
		failed := queried[failure.Index]
		for _, image := range slices.Concat(failed.starts...) {
			b.sweep(image.rules, fmt.Sprintf("a lookup failed on an event of %s: %v", failed.table.Name, err))
		}
		b.jobs = slices.DeleteFunc(b.jobs, func(j *job) bool { return j == failed })
	}
}

func (b *resolution) read(ctx context.Context, m *Message) error {
	if m.Decoded != nil {
		b.take(m.Decoded)
		return nil
	}
	event, err := b.decoder.Decode(ctx, m.Message)
	_, unreadable := errors.AsType[*debezium.UnreadableError](err)
	if err != nil && !unreadable {
		return fmt.Errorf("reading the event at %s[%d]@%d: %w", m.Topic, m.Partition, m.Offset, err)
	}
	if unreadable {
		b.rejects = append(b.rejects, rejectEvent(m, err))
		b.sweepUnreadable(m, event.Table)
		b.await(event.TxID)
	} else {
		b.take(&event)
	}
	return nil
}

func (b *resolution) take(event *debezium.Event) {
	switch routings := b.routings[event.Table]; {
	case event.Op == debezium.Snapshot:
		b.Snapshot = max(b.Snapshot, replica.LSN(event.LSN), 1)
		b.fence.LSN = max(b.fence.LSN, b.Snapshot)
	case event.Op != debezium.Ignore && routings != nil:
		b.Changes++
		for _, f := range routings {
			b.route(f, event)
		}
		b.await(event.TxID)
	}
}

// await adds a transaction to the fence.
func (b *resolution) await(id uint32) {
	if last := len(b.fence.Transactions) - 1; id != 0 && (last < 0 || b.fence.Transactions[last] != id) {
		b.fence.Transactions = append(b.fence.Transactions, id)
	}
}

// sweepUnreadable sweeps the rules of the event's table, or all rules if neither the event nor its topic names one.
func (b *resolution) sweepUnreadable(m *Message, table schema.Name) {
	var routings []*routing
	for name, named := range b.routings {
		if name == table || table == (schema.Name{}) && strings.HasSuffix(m.Topic, "."+name.String()) {
			routings = append(routings, named...)
		}
	}
	reason := "an event on " + m.Topic + " cannot be read"
	for _, r := range b.Plan.Rules {
		if routings == nil && table == (schema.Name{}) || slices.ContainsFunc(routings, func(f *routing) bool { return r.Reads(f.table) }) {
			b.Sweep[r.ID] = reason
		}
	}
	if len(b.Sweep) == 0 {
		b.Changes++ // The batch must still reach the sink, with its reject.
	}
}

func (b *resolution) sweep(rules *mark.RuleSet, reason string) {
	for _, id := range rules.IDs {
		b.Sweep[id] = reason
	}
}

func (b *resolution) route(f *routing, event *debezium.Event) {
	b.change.reset(f, event)
	for _, bundle := range f.bundles {
		rules := bundle.affected(&b.change, b.Form == changeset.Net)
		switch {
		case rules == nil:
		case event.Op == debezium.Truncate:
			b.sweep(rules, event.Table.String()+" was truncated")
		case bundle.after == nil:
			b.sweep(rules, "no path leads from "+f.table.Name.String()+" to the subject")
		default:
			if event.Op == debezium.Update || event.Op == debezium.Delete {
				b.addImage(rules, bundle.before, true)
			}
			if event.Op != debezium.Delete {
				b.addImage(rules, bundle.after, false)
			}
		}
	}
}

// addImage queues an image for the narrowest lookup whose inputs it settles.
func (b *resolution) addImage(rules *mark.RuleSet, lookups []*rule.Lookup, before bool) {
	if b.Form == changeset.Full {
		lookups = lookups[len(lookups)-1:]
	}
	var unknown *schema.Column
	for _, l := range lookups {
		if b.values, unknown = b.change.inputs(b.values[:0], l, before); unknown != nil {
			continue
		}
		b.queue(image{l, rules, b.change.event.TimeMS, b.change.event.Op == debezium.Backfill, b.values})
		return
	}
	b.sweep(rules, fmt.Sprintf("an event of %s does not settle the value of %s; quadfeed check says why", b.change.table.Name, unknown.Name))
}

// queue copies the image's values.
func (b *resolution) queue(next image) {
	walk := next.lookup.Walk
	j := b.byKey[walk]
	if j == nil {
		j = &job{walk: walk, table: b.change.table, known: map[string]int{}}
		b.byKey[walk], b.jobs = j, append(b.jobs, j)
	}
	b.key = b.key[:0]
	for _, v := range next.values[:walk.Arrays] {
		b.key = append(append(b.key, v.Text...), 0, byte(v.State))
	}
	place, known := j.known[string(b.key)]
	if !known {
		place, j.starts = len(j.starts), append(j.starts, nil)
		j.known[string(b.key)] = place
	}
	// Repeats are mostly of the last few. One that is missed only repeats its marks.
	const lookBack = 8
	images := j.starts[place]
	if slices.ContainsFunc(images[max(0, len(images)-lookBack):], func(i image) bool {
		return i.lookup == next.lookup && i.rules == next.rules && i.swept == next.swept && slices.Equal(i.values, next.values)
	}) {
		return
	}
	if len(b.stored)+len(next.values) > cap(b.stored) {
		b.stored = make([]debezium.Value, 0, 256+len(next.values))
	}
	b.stored = append(b.stored, next.values...)
	next.values = b.stored[len(b.stored)-len(next.values):]
	j.starts[place] = append(images, next)
}

func (b *resolution) lookUp(ctx context.Context, s *replica.Snapshot, queried []*job, sink mark.Sink) error {
	b.Position = s.Position
	b.Meter.Fenced(s.Waited)
	sink.Begin(s.Position)
	k := &marker{plan: b.Plan, sink: sink, sent: map[markKey]struct{}{}}
	var queries []replica.Query
	for _, j := range queried {
		queries = append(queries, b.query(j, k))
	}
	if err := s.Run(ctx, queries...); err != nil {
		return err
	}
	for _, j := range b.jobs {
		if j.walk.Direct {
			for _, images := range j.starts {
				if err := k.markImages(images, nil); err != nil {
					return err
				}
			}
		}
	}
	for _, reject := range b.rejects {
		if err := sink.Reject(reject); err != nil {
			return err
		}
	}
	return nil
}

func (b *resolution) query(j *job, k *marker) replica.Query {
	var arrays replica.Arrays
	for _, images := range j.starts {
		for i, v := range images[0].values[:j.walk.Arrays] {
			if v.State == debezium.Null {
				arrays.AddNull(i)
			} else {
				arrays.Add(i, v.Text)
			}
		}
	}
	return replica.Query{
		SQL: j.walk.SQL, ByIndex: j.walk.Indexed, Parameters: arrays.Parameters(),
		Done: func(took time.Duration) { b.Meter.Queried(j.table.Name.String(), took) },
		Row: func(row [][]byte) error {
			number, err := strconv.Atoi(string(row[0]))
			if err != nil {
				return err
			}
			return k.markImages(j.starts[number-1], row[1:])
		},
	}
}

func rejectEvent(m *Message, cause error) reject.Reject {
	const kept = 512 << 10 // It grows by a third in JSON.
	return reject.Reject{Kind: "event", Cause: cause.Error(), TimeMS: time.Now().UnixMilli(),
		Topic: m.Topic, Partition: &m.Partition, Offset: &m.Offset, Event: m.Value[:min(len(m.Value), kept)]}
}
