package capture

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// outlet is the producer for one connection to the primary.
type outlet struct {
	config     *Config
	kafka      *kgo.Client
	batchBytes int
	topics     map[string]bool
	tables     []schema.Name
	// firstTopics are those of the tables. Unlike topics, they may be read by a tick.
	firstTopics []string
	encoder     encoder
	progress    *progress
	written     *written
	fail        func(error)
	// acknowledged is the count of events at the last tick.
	acknowledged uint64
}

func (s *outlet) Prepare(ctx context.Context, database string, tables []schema.Name) error {
	s.encoder, s.tables = newEncoder(s.config.Prefix, database, s.batchBytes-recordOverhead), tables
	topics := make([]string, len(tables))
	for i, name := range tables {
		topics[i] = Topic(s.config.Prefix, name)
	}
	s.firstTopics = topics
	if err := s.ensureTopics(ctx, s.config.Partitions, topics...); err != nil {
		return err
	}
	s.written.warn.Do(func() { kafka.WarnOfRisks(ctx, s.kafka, s.config.Log, topics...) })
	return s.ensureTopics(ctx, 1, HeartbeatTopic(s.config.Prefix))
}

func (s *outlet) Announce(ctx context.Context, start replica.LSN) error {
	if len(s.tables) == 0 {
		return nil
	}
	return s.produceNow(ctx, s.encoder.snapshotMarker(s.tables[0], start))
}

func (s *outlet) Begin(ctx context.Context, start replica.LSN, fail func(error)) error {
	s.progress, s.fail = newProgress(start), fail
	if before := replica.LSN(s.written.lostBefore.Load()); before != 0 {
		if err := s.Announce(ctx, before); err != nil {
			return err
		}
		s.written.lostBefore.Store(0)
	}
	return s.produceNow(ctx, s.encoder.heartbeat())
}

func (s *outlet) Change(ctx context.Context, c *pgoutput.Change) error {
	for _, record := range s.encoder.records(c) {
		if err := s.produce(ctx, record, c.LSN); err != nil {
			return err
		}
	}
	return nil
}

func (s *outlet) Reached(position replica.LSN) { s.progress.reached(position) }

func (s *outlet) Confirmed() replica.LSN {
	confirmed, _ := s.progress.state()
	return confirmed
}

func (s *outlet) Advanced() <-chan struct{} { return s.progress.advanced }

func (s *outlet) Tick(ctx context.Context) {
	_, acknowledged := s.progress.state()
	if waiting := s.kafka.BufferedProduceRecords(); waiting > 0 && acknowledged == s.acknowledged {
		ask, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		lack, _ := kafka.Unwritable(ask, s.kafka, true, s.firstTopics...) // The warning can do without its cause.
		s.config.Log.Warn("capture is waiting for Kafka to acknowledge events", "events", waiting, "needs", cmp.Or(lack, "an answer"))
	} else {
		// A lost heartbeat loses no change, and the next one follows.
		s.kafka.TryProduce(ctx, s.encoder.heartbeat(), nil)
	}
	s.acknowledged = acknowledged
}

func (s *outlet) Close() { s.kafka.Close() }

func (s *outlet) produce(ctx context.Context, record *kgo.Record, at replica.LSN) error {
	if !s.topics[record.Topic] { // A partition added since the session began.
		if err := s.ensureTopics(ctx, s.config.Partitions, record.Topic); err != nil {
			return err
		}
	}
	span := s.progress.sent()
	s.kafka.Produce(ctx, record, func(r *kgo.Record, err error) {
		if tooLarge(err) {
			err = fmt.Errorf("%w; %w with smaller batches", err, pgoutput.ErrAgain)
		}
		if err == nil {
			err = s.written.follow(r, at)
		}
		if err != nil {
			s.fail(fmt.Errorf("writing to Kafka topic %s: %w", r.Topic, err))
			return
		}
		s.progress.acknowledge(span)
	})
	return nil
}

func (s *outlet) produceNow(ctx context.Context, record *kgo.Record) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// ProduceSync would outwait ctx once the record is in flight.
	done := make(chan error, 1)
	s.kafka.Produce(ctx, record, func(_ *kgo.Record, err error) { done <- err })
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("writing to Kafka topic %s: %w", record.Topic, err)
	}
	return nil
}
