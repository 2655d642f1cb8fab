// Package relay moves the triggers' outbox to Kafka, exactly once and in the stream's record format.
//
// One Kafka transaction holds some entries and the position after them, and
// entries are pruned only once that has committed. So after any failure, the
// position in Kafka says what was sent, and the outbox still holds the rest.
package relay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

// Config says what to relay, and where to.
type Config struct {
	// Database is the primary's URL. Program must be what is installed there, and so must Form if it is set.
	Database string
	Program  *trigger.Program
	Form     changeset.Form

	Kafka   kafka.Config
	Name    kafka.FeedName
	Encoder *changeset.Encoder
	// Partitions and Replication are for new topics; 0 is the default.
	Partitions  int32
	Replication int16

	// TakeOver lets a new feed have an outbox that serves another.
	TakeOver bool
	// UntilEnd makes Run return once the outbox is empty.
	UntilEnd bool
	Log      *slog.Logger
}

// refusal is a failure that trying again does not mend.
type refusal struct{ error }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

const startAfresh = "relay under a new --name, with --take-over if it asks for that, and move each subscriber to it with an empty store"

// Run relays until ctx ends, which is no error unless it cuts UntilEnd short.
// Once it has reached both servers, it outlasts their failures.
func Run(ctx context.Context, config Config) error {
	r := &relay{Config: config}
	r.Kafka.Unacknowledged = &kafka.Unacknowledged{}
	for pause := time.Duration(0); ; {
		began := time.Now()
		err := r.attempt(ctx)
		switch {
		case ctx.Err() != nil && r.UntilEnd:
			return ctx.Err()
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, kerr.TopicAuthorizationFailed) && !r.noCuts:
			r.noCuts = true // If it is another topic that is refused, the next attempt says so.
			continue
		case errors.Is(err, trigger.ErrOtherLoad):
			return fmt.Errorf("%w: %s", err, startAfresh)
		case err == nil || !r.connected || lasting(err):
			return err
		}
		if pause = min(2*pause+50*time.Millisecond, 5*time.Second); time.Since(began) > time.Minute {
			pause = 0
		}
		r.Log.Warn("relaying failed, and starts again from what Kafka has committed", "cause", err)
		_ = supervisor.Sleep(ctx, pause) // If ctx has ended, the next attempt does at once.
	}
}

func lasting(err error) bool {
	for _, cause := range []error{trigger.ErrNotInstalled, trigger.ErrNewerFormat, changeset.ErrTooLarge, kerr.MessageTooLarge, kerr.InvalidReplicationFactor,
		kerr.TopicAuthorizationFailed, kerr.TransactionalIDAuthorizationFailed, kerr.ClusterAuthorizationFailed} {
		if errors.Is(err, cause) {
			return true
		}
	}
	_, refused := errors.AsType[refusal](err)
	return refused || replica.IsDataError(err) || strings.HasPrefix(replica.Code(err), "42")
}

type relay struct {
	Config
	connected, started bool
	// noCuts is for a user whose ACLs are from before there was a topic of cuts.
	noCuts bool

	// These last for one attempt.
	outbox trigger.Outbox
	client *kgo.Client
	writer *kafka.Writer
	state  state
	cutter cutter
}

// attempt trusts nothing from an earlier one, whose last commit may or may not have happened.
func (r *relay) attempt(ctx context.Context) (err error) {
	if r.outbox.Conn, err = trigger.Connect(ctx, r.Database); err != nil {
		return err
	}
	defer func() { _ = r.outbox.Conn.Close(ctx) }() // Closing only gives up the lock.
	if r.client, err = r.Kafka.Connect(ctx); err != nil {
		return err
	}
	defer r.client.Close()
	r.connected = true

	if err := r.awaitLock(ctx); err != nil {
		return err
	}
	installed, err := r.outbox.Installation(ctx)
	if err != nil {
		return err
	}
	if err := r.checkInstallation(ctx, installed); err != nil {
		return err
	}
	partitions, err := r.createTopics(ctx)
	if err != nil {
		return err
	}
	lock := kafka.Lock{ID: r.Name.Relay(), Home: kafka.Partition{Topic: r.Name.Relay()}, Others: []kafka.Partition{{Topic: r.Name.Rejects()}}}
	for number := range partitions {
		lock.Paired = append(lock.Paired, kafka.Partition{Topic: r.Name.Changesets(), Number: number})
	}
	if !r.noCuts {
		lock.Others = append(lock.Others, kafka.Partition{Topic: r.Name.Cuts()})
	}
	defer r.watchWrites(ctx)()
	r.writer, err = r.Kafka.Take(ctx, lock)
	if _, lost := errors.AsType[*kafka.LossError](err); lost {
		return refuse("%w. So the relay no longer knows what its subscribers hold: %s", err, startAfresh)
	} else if err != nil {
		return err
	}
	defer r.writer.Close()
	if err := r.resume(ctx, installed, partitions); err != nil {
		return err
	}
	if err := r.resumeCuts(ctx); err != nil {
		return err
	}
	if r.started = true; r.noCuts {
		r.Log.Warn("the relay makes no cuts, so a store may show half a transaction: allow it Create, Read and Write on their topic", "topic", r.Name.Cuts())
	}
	r.Log.Info("relay started", "feed", r.Name, "form", installed.Form)
	return r.pump(ctx)
}

// watchWrites logs what keeps Kafka from taking writes, which its client retries in silence.
func (r *relay) watchWrites(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for supervisor.Sleep(ctx, 4*time.Second) == nil {
			if lack, _ := r.Kafka.Unacknowledged.WritesWaitFor(ctx, r.client); lack != "" && ctx.Err() == nil {
				r.Log.Warn("waiting for " + lack)
			}
		}
	})
	return func() { cancel(); watching.Wait() }
}

// awaitLock keeps a second relay waiting. Kafka alone would keep them right, but each would keep fencing the other.
func (r *relay) awaitLock(ctx context.Context) error {
	for tries := 0; ; tries++ {
		if locked, err := r.outbox.TryLock(ctx); locked || err != nil {
			return err
		}
		if tries == 5 {
			r.Log.Info("another relay is reading the outbox: waiting to take its place")
		}
		if err := supervisor.Sleep(ctx, 200*time.Millisecond); err != nil {
			return err
		}
	}
}

func (r *relay) checkInstallation(ctx context.Context, installed trigger.Installation) error {
	switch {
	case installed.Feed != "" && installed.Feed != string(r.Name) && (r.started || !r.TakeOver):
		return refuse("the outbox serves feed %s, and can serve only one: use that --name, or end that feed with --take-over", installed.Feed)
	case r.started: // A mapping that was installed since then comes through the outbox like any change.
		return nil
	case installed.Digest != r.Program.Digest:
		return refuse("the installed triggers make another view than this mapping does: give the --mapping, --graphs and --base-iri that they were made with, or run quadfeed triggers --install")
	case r.Form != "" && r.Form != installed.Form:
		return refuse("--form is %s, but the triggers write the %s form: run quadfeed triggers --install --form %[1]s", r.Form, installed.Form)
	}
	unwatched, err := r.outbox.Unwatched(ctx, r.Program)
	if len(unwatched) > 0 {
		r.Log.Warn("triggers are missing or disabled: run quadfeed triggers --install", "tables", strings.Join(unwatched, ", "))
	}
	return err
}

func (r *relay) pump(ctx context.Context) error {
	for pause := time.Duration(0); ; {
		entries, err := r.outbox.Read(ctx, r.state.Load, r.state.Sent)
		switch {
		case err != nil:
		case len(entries) > 0:
			pause, err = 0, r.send(ctx, entries)
		case !r.state.Whole && !r.noCuts:
			err = r.commit(ctx, r.nextCut(nil)...)
		case r.UntilEnd:
			return nil
		default:
			pause = min(2*pause+2*time.Millisecond, 100*time.Millisecond)
			err = supervisor.Sleep(ctx, pause)
		}
		if err != nil {
			return err
		}
	}
}

func (r *relay) send(ctx context.Context, entries []trigger.Entry) (err error) {
	records := r.nextCut(entries)
	var inner boundary
	for i, entry := range entries {
		if i > 0 && entry.TxID != entries[i-1].TxID {
			inner = boundary{len(records), r.state.LSN, r.state.TimeMS}
		}
		if entry.Reject == nil {
			r.state.LSN, r.state.TimeMS = entry.Changeset.LSN, entry.Changeset.TimeMS
			records, err = r.Name.AppendChangeset(records, r.Encoder, entry.Changeset, kafka.PartitionOf(entry.Changeset.Subject, r.state.Partitions))
		} else {
			var value []byte
			value, err = json.Marshal(entry.Reject)
			records = append(records, r.Name.Reject(value))
		}
		if err != nil {
			return refuse("entry %d of the outbox: %w", entry.ID, err)
		}
	}
	last := entries[len(entries)-1].Position
	r.state.Sent, r.state.Whole = &last, false
	if err := r.commit(ctx, records...); err != nil {
		return err
	}
	r.sent(records, inner)
	return r.outbox.Prune(ctx, r.state.Load, last)
}
