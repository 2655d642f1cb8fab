package capture

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// receive reads the stream and produces its events, one message at a time, so
// that memory does not grow with a transaction.
func (s *session) receive(ctx context.Context) error {
	for ctx.Err() == nil {
		err := s.stream.Conn.SetReadDeadline(time.Now().Add(silenceLimit))
		var message pgproto3.BackendMessage
		if err == nil {
			message, err = s.stream.Frontend.Receive()
		}
		switch m := message.(type) {
		case nil:
			return fmt.Errorf("lost the connection to PostgreSQL: %w", err)
		case *pgproto3.ErrorResponse:
			return fmt.Errorf("PostgreSQL ended the stream: %w", pgconn.ErrorResponseToPgError(m))
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errors.New("PostgreSQL is shutting down")
		case *pgproto3.CopyData:
			if err := s.handle(ctx, m.Data); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) handle(ctx context.Context, data []byte) error {
	switch data[0] {
	case pglogrepl.PrimaryKeepaliveMessageByteID:
		// The primary sends one whenever it runs out of log with some unconfirmed.
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return err
		}
		if s.encoder.transaction == nil {
			s.progress.reached(keepalive.ServerWALEnd)
		}
		if keepalive.ReplyRequested {
			s.progress.signal()
		}
	case pglogrepl.XLogDataByteID:
		entry, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		message, err := pglogrepl.Parse(entry.WALData)
		if err != nil {
			return fmt.Errorf("reading the change at %s: %w", entry.WALStart, err)
		}
		return s.apply(ctx, message, entry.WALStart)
	}
	return nil
}

func (s *session) apply(ctx context.Context, message pglogrepl.Message, position pglogrepl.LSN) error {
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		s.encoder.transaction = m
	case *pglogrepl.CommitMessage:
		s.encoder.transaction = nil
		s.progress.reached(m.TransactionEndLSN)
	case *pglogrepl.RelationMessage:
		s.encoder.describe(m, s.primaryKey(schema.Name{Schema: m.Namespace, Name: m.RelationName}))
	default:
		records, err := s.encoder.records(message, position)
		if err != nil {
			return err
		}
		for _, record := range records {
			if err := s.produce(ctx, record); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) produce(ctx context.Context, record *kgo.Record) error {
	if !s.topics[record.Topic] { // A partition added since the session began.
		if err := s.ensureTopics(ctx, s.config.Partitions, record.Topic); err != nil {
			return err
		}
	}
	span := s.progress.sent()
	s.kafka.Produce(ctx, record, func(r *kgo.Record, err error) {
		if err != nil {
			s.fail(fmt.Errorf("writing to Kafka topic %s: %w", r.Topic, err))
			return
		}
		s.progress.acknowledge(span)
	})
	return nil
}

// primaryKey returns the primary key of a table that the configuration knows.
func (s *session) primaryKey(name schema.Name) []string {
	for _, t := range s.config.Tables {
		for _, store := range t.Stores() {
			if store.Name == name {
				return store.PrimaryKey()
			}
		}
	}
	return nil
}
