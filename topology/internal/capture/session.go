package capture

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	// heartbeatInterval also paces the reports that keep the primary from timing the session out.
	heartbeatInterval = 5 * time.Second
	// reportGap merges reports under load.
	reportGap = time.Millisecond
	// silenceLimit is how long a primary may send nothing, though it is asked to answer.
	silenceLimit = 2 * time.Minute
	// recordOverhead leaves room in a batch for its header and the topic's name.
	recordOverhead = 1024
)

// session is one connection to the primary with its own producer. Any fault
// ends it, and the next one starts again from the slot's confirmed position.
type session struct {
	config   *Config
	kafka    *kgo.Client
	topics   map[string]bool
	stream   *pgconn.HijackedConn
	progress *progress
	encoder  encoder
	fail     context.CancelCauseFunc
}

func (c *Capture) open(ctx context.Context) (*session, error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{config: &c.config, topics: map[string]bool{}}
	if s.kafka, err = c.newProducer(ctx); err != nil {
		disconnect(conn)
		return nil, err
	}
	if err := c.prepare(ctx, conn, s); err != nil {
		disconnect(conn)
		s.kafka.Close()
		return nil, err
	}
	return s, nil
}

// prepare sets up all that the session needs, and starts its stream.
func (c *Capture) prepare(ctx context.Context, conn *pgx.Conn, s *session) error {
	var database string
	err := conn.QueryRow(ctx, `SELECT datname, pid, backend_start FROM pg_stat_activity WHERE pid = pg_backend_pid()`).
		Scan(&database, &c.lastPID, &c.lastStart)
	if err != nil {
		return fmt.Errorf("identifying the session: %w", err)
	}
	s.encoder = newEncoder(c.config.Prefix, database, c.batchBytes-recordOverhead)
	position, err := c.findSlot(ctx, conn)
	if err == nil && c.config.Temporary {
		err = dropAbandoned(ctx, conn)
	}
	if err != nil {
		return err
	}
	tables, err := c.loadTables(ctx, conn)
	if err != nil {
		return err
	}
	if err := c.publish(ctx, conn, tables, position != 0); err != nil {
		return err
	}
	names := topicTables(tables)
	topics := make([]string, len(names))
	for i, name := range names {
		topics[i] = Topic(c.config.Prefix, name)
	}
	if err := s.ensureTopics(ctx, c.config.Partitions, topics...); err != nil {
		return err
	}
	if err := s.ensureTopics(ctx, 1, HeartbeatTopic(c.config.Prefix)); err != nil {
		return err
	}
	if position == 0 {
		position, err = c.createSlot(ctx, conn, func(start pglogrepl.LSN) error {
			if len(names) == 0 {
				return nil
			}
			return s.produceNow(ctx, s.encoder.snapshotMarker(names[0], start))
		})
		if err != nil {
			return err
		}
	}
	s.progress = newProgress(position)
	if err := s.produceNow(ctx, s.encoder.heartbeat()); err != nil {
		return err
	}
	if err := c.startReplication(ctx, conn); err != nil {
		return err
	}
	// Reports must go out while a read is blocked, which pgconn does not allow.
	s.stream, err = conn.PgConn().Hijack()
	return err
}

// topicTables returns the tables that hold rows, or failing that the partitioned ones.
func topicTables(tables []table) []schema.Name {
	var stores, parents []schema.Name
	for _, t := range tables {
		if t.partitioned {
			parents = append(parents, t.name)
		} else {
			stores = append(stores, t.name)
		}
	}
	if len(stores) == 0 {
		return parents
	}
	return stores
}

func (s *session) produceNow(ctx context.Context, record *kgo.Record) error {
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

func (s *session) close() {
	_ = s.stream.Conn.Close() // Nothing is lost: what was not confirmed is sent again.
	s.kafka.Close()
}

// run streams until a fault or the end of ctx, and returns the cause.
func (s *session) run(ctx context.Context) error {
	ctx, s.fail = context.WithCancelCause(ctx)
	reported := make(chan struct{})
	go func() {
		defer close(reported)
		s.fail(s.keepReporting(ctx))
		_ = s.report(false) // A last word only saves repeating events.
		_ = s.stream.Conn.Close()
	}()
	s.fail(s.receive(ctx))
	<-reported
	return context.Cause(ctx)
}

func (s *session) keepReporting(ctx context.Context) error {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	var lastAcknowledged uint64

	for {
		tick := false
		select {
		case <-ctx.Done():
			return nil
		case <-s.progress.advanced:
		case <-ticker.C:
			tick = true
			_, acknowledged := s.progress.state()
			waiting := s.kafka.BufferedProduceRecords()
			if waiting > 0 && acknowledged == lastAcknowledged {
				s.config.Log.Warn("capture is waiting for Kafka to acknowledge events", "events", waiting)
			} else {
				// A lost heartbeat loses no change, and the next one follows.
				s.kafka.TryProduce(ctx, s.encoder.heartbeat(), nil)
			}
			lastAcknowledged = acknowledged
		}
		if err := s.report(tick); err != nil {
			return fmt.Errorf("lost the connection to PostgreSQL: %w", err)
		}
		time.Sleep(reportGap)
	}
}

// report sends a standby status update.
func (s *session) report(wantReply bool) error {
	confirmed, _ := s.progress.state()
	status := []byte{pglogrepl.StandbyStatusUpdateByteID}
	for range 3 { // Written, flushed and applied.
		status = binary.BigEndian.AppendUint64(status, uint64(confirmed))
	}
	status = binary.BigEndian.AppendUint64(status, uint64(time.Since(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).Microseconds()))
	status = append(status, 0)
	if wantReply {
		status[len(status)-1] = 1
	}
	message, err := (&pgproto3.CopyData{Data: status}).Encode(nil)
	if err == nil {
		err = s.stream.Conn.SetWriteDeadline(time.Now().Add(patience))
	}
	if err == nil {
		_, err = s.stream.Conn.Write(message)
	}
	return err
}
