package pgoutput

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

var (
	errShuttingDown = errors.New("PostgreSQL is shutting down")
	// errStuck marks a change that this slot will never send: one from a time when the publication did not exist, or with text that has no UTF-8.
	errStuck = fmt.Errorf("%w with a new slot", ErrAgain)
)

// receive reads the stream and delivers its changes, one message at a time, so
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
			refusal := pgconn.ErrorResponseToPgError(m)
			if m.Code == undefinedObject || m.Code == untranslatable || m.Code == invalidBytes {
				return fmt.Errorf("PostgreSQL ended the stream: %w; %w", refusal, errStuck)
			}
			return fmt.Errorf("PostgreSQL ended the stream: %w", refusal)
		case *pgproto3.NoticeResponse:
			if m.Routine == "LoadPublications" {
				return fmt.Errorf("PostgreSQL has left changes out: %s; %w", m.Message, errStuck)
			}
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errShuttingDown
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
		if s.received.Store(uint64(keepalive.ServerWALEnd)); s.transaction == nil {
			s.outlet.Reached(replica.LSN(keepalive.ServerWALEnd))
		}
		if keepalive.ReplyRequested {
			select {
			case s.asked <- struct{}{}:
			default:
			}
		}
	case pglogrepl.XLogDataByteID:
		entry, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		message, err := pglogrepl.Parse(bytes.Clone(entry.WALData)) // The outlet may keep the values.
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
		s.transaction = m
		s.received.Store(uint64(m.FinalLSN) + 1)
	case *pglogrepl.CommitMessage:
		s.transaction = nil
		s.outlet.Reached(replica.LSN(m.TransactionEndLSN))
	case *pglogrepl.RelationMessage:
		s.relations[m.RelationID] = newRelation(m, s.encoding, s.primaryKey)
	case *pglogrepl.InsertMessage:
		return s.change(ctx, m.RelationID, debezium.Insert, nil, m.Tuple, position)
	case *pglogrepl.UpdateMessage:
		return s.change(ctx, m.RelationID, debezium.Update, m.OldTuple, m.NewTuple, position)
	case *pglogrepl.DeleteMessage:
		return s.change(ctx, m.RelationID, debezium.Delete, m.OldTuple, nil, position)
	case *pglogrepl.TruncateMessage:
		for _, id := range m.RelationIDs {
			if err := s.change(ctx, id, debezium.Truncate, nil, nil, position); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) change(ctx context.Context, id uint32, op debezium.Op, oldTuple, newTuple *pglogrepl.TupleData, position pglogrepl.LSN) error {
	r := s.relations[id]
	if r == nil || s.transaction == nil || !r.fits(oldTuple) || !r.fits(newTuple) {
		return fmt.Errorf("the change at %s does not match what the stream said of table %d", position, id)
	}
	c := &Change{Relation: r, Op: op, TxID: s.transaction.Xid, LSN: replica.LSN(position), TimeMS: s.transaction.CommitTime.UnixMilli()}
	c.Before, c.After = r.images(oldTuple, newTuple)
	return s.outlet.Change(ctx, c)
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
