package relay

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

const stateFormat = 1

// state is the value of the state topic's one key.
type state struct {
	Format int `json:"format"`
	// Load names the feed's first load. The outbox continues the feed while it has the same name.
	Load       string `json:"load"`
	Partitions int32  `json:"partitions"`
	// Sent is the last entry that was sent, or nil.
	Sent *trigger.Position `json:"sent"`
	// LSN and TimeMS are those of the last changeset that was sent.
	LSN    string `json:"lsn,omitempty"`
	TimeMS int64  `json:"ts_ms,omitempty"`
	// Cut is the number of the last cut, and Whole says that it lies after all that was sent.
	Cut   int64 `json:"cut,omitempty"`
	Whole bool  `json:"whole,omitempty"`
}

// createTopics returns the number of partitions of the changesets.
func (r *relay) createTopics(ctx context.Context) (int32, error) {
	details, err := kadm.NewClient(r.client).ListTopics(ctx, r.Name.Marks())
	if err != nil {
		return 0, err
	}
	if marks, listed := details[r.Name.Marks()]; listed && marks.Err == nil {
		return 0, refuse("feed %s belongs to the stream's workers, as topic %s shows: give the relay another --name", r.Name, r.Name.Marks())
	} else if kerr.IsRetriable(marks.Err) && !errors.Is(marks.Err, kerr.UnknownTopicOrPartition) {
		return 0, marks.Err
	}
	deleted := map[string]string{"cleanup.policy": "delete"}
	topics := []kafka.Topic{
		{Name: r.Name.Relay(), Partitions: 1, Config: kafka.StateSettings()},
		{Name: r.Name.Changesets(), Partitions: cmp.Or(r.Partitions, kafka.DefaultPartitions), Config: deleted},
		{Name: r.Name.Rejects(), Partitions: 1, Config: deleted},
	}
	if !r.noCuts {
		topics = append(topics, kafka.Topic{Name: r.Name.Cuts(), Partitions: 1, Config: deleted})
	}
	details, err = kafka.Creator{Client: r.client, Replication: r.Replication, Log: r.Log}.Ensure(ctx, topics...)
	if err != nil {
		return 0, err
	}
	if !r.started {
		kafka.WarnOfRisks(ctx, r.client, r.Log, details.Names()...)
	}
	count := int32(len(details[r.Name.Changesets()].Partitions))
	if r.Partitions != 0 && r.Partitions != count {
		return 0, refuse("--partitions is %d, but %s has %d", r.Partitions, r.Name.Changesets(), count)
	}
	return count, nil
}

// resume finds the place to go on from. A new feed is named in Kafka first and
// loaded second, so that a crash between the two only repeats the load.
func (r *relay) resume(ctx context.Context, installed trigger.Installation, partitions int32) (err error) {
	if r.state, err = readState(r.writer.Last); err != nil {
		return err
	}
	ends, err := kafka.Ends(ctx, r.client, r.Name.Changesets())
	if err != nil {
		return err
	}
	written := kafka.Offsets{}.Behind(ends) > 0
	switch {
	case r.state.Load == "" && written:
		return refuse("%s holds records, and %s does not say that a relay wrote them: %s", r.Name.Changesets(), r.Name.Relay(), startAfresh)
	case r.state.Load == "":
		r.state = state{Format: stateFormat, Load: rand.Text(), Partitions: partitions}
		if err := r.commit(ctx); err != nil {
			return err
		}
	case r.state.Partitions != partitions:
		return refuse("feed %s was made with %d partitions and now has %d, which would reorder a subject's changes: %s", r.Name, r.state.Partitions, partitions, startAfresh)
	}
	if r.state.Sent == nil {
		if installed.Load == r.state.Load {
			return nil
		}
		r.Log.Info("making the first load")
		return r.outbox.Load(ctx, r.Program, string(r.Name), r.state.Load)
	}
	if installed.Load != r.state.Load {
		return trigger.ErrOtherLoad
	}
	if holds, err := r.outbox.Holds(ctx, *r.state.Sent); err != nil {
		return err
	} else if !holds {
		return refuse("the outbox does not continue from entry %d, the last that was sent, as happens after a restore or a failover that lost commits: %s", r.state.Sent.ID, startAfresh)
	}
	return r.outbox.Prune(ctx, r.state.Load, *r.state.Sent)
}

// readState decodes the last committed record. For nil it returns the zero state.
func readState(last *kgo.Record) (s state, err error) {
	if last == nil {
		return s, nil
	}
	// A field of another type leaves the others read, so a newer format is still named.
	if err = json.Unmarshal(last.Value, &s); s.Format > stateFormat {
		return s, refuse("%s has format %d, and this quadfeed knows formats up to %d: upgrade it", last.Topic, s.Format, stateFormat)
	} else if err != nil || s.Load == "" {
		return s, refuse("offset %d of %s is not a relay's state", last.Offset, last.Topic)
	}
	return s, nil
}

// commit writes the records and the state, all or none.
func (r *relay) commit(ctx context.Context, records ...*kgo.Record) error {
	value, err := json.Marshal(r.state)
	if err != nil {
		return fmt.Errorf("encoding the relay's state: %w", err)
	}
	return r.writer.Commit(ctx, append(records, &kgo.Record{Topic: r.Name.Relay(), Key: []byte("state"), Value: value})...)
}
