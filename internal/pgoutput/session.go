package pgoutput

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	// tickInterval also paces the reports that keep the primary from timing the session out.
	tickInterval = 5 * time.Second
	// reportGap merges reports under load.
	reportGap = time.Millisecond
	// silenceLimit is how long a primary may send nothing, though it is asked to answer.
	silenceLimit = 2 * time.Minute
)

// session is one connection to the primary with its own outlet. Any fault
// ends it, and the next one starts again from the slot's confirmed position.
type session struct {
	config *Config
	outlet Outlet
	stream *pgconn.HijackedConn
	// failed ends with the session's first fault.
	failed context.Context
	fail   context.CancelCauseFunc
	// asked is signalled when the primary wants a report.
	asked chan struct{}
	// received is the latest position that the primary has named.
	received atomic.Uint64
	encoding *replica.Encoding

	relations map[uint32]*Relation
	// transaction is nil between transactions.
	transaction *pglogrepl.BeginMessage
}

func (c *Stream) open(ctx context.Context) (*session, error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{config: &c.config, asked: make(chan struct{}, 1), relations: map[uint32]*Relation{}}
	s.failed, s.fail = context.WithCancelCause(context.Background())
	if s.outlet, err = c.config.Open(ctx); err != nil {
		disconnect(conn)
		return nil, err
	}
	if err := c.prepare(ctx, conn, s); err != nil {
		disconnect(conn)
		s.outlet.Close()
		return nil, err
	}
	return s, nil
}

// prepare sets up all that the session needs, and starts its stream.
func (c *Stream) prepare(ctx context.Context, conn *pgx.Conn, s *session) error {
	var database string
	err := conn.QueryRow(ctx, `SELECT datname, pid, backend_start FROM pg_stat_activity WHERE pid = pg_backend_pid()`).
		Scan(&database, &c.lastPID, &c.lastStart)
	if err != nil {
		return fmt.Errorf("identifying the session: %w", err)
	}
	position, err := c.findSlot(ctx, conn)
	if err == nil && c.config.Temporary {
		err = dropAbandoned(ctx, conn)
	}
	if err == nil {
		err = c.withdraw(ctx, conn)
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
	if err := s.outlet.Prepare(ctx, database, rowTables(tables)); err != nil {
		return err
	}
	if position == 0 {
		if position, err = c.createSlot(ctx, conn, func(start pglogrepl.LSN) error { return s.outlet.Announce(ctx, replica.LSN(start)) }); err != nil {
			return err
		}
	}
	if err := s.outlet.Begin(ctx, replica.LSN(position), s.fail); err != nil {
		return err
	}
	s.encoding = replica.EncodingNamed(conn.PgConn().ParameterStatus("server_encoding"))
	if err := c.startReplication(ctx, conn, s.encoding); err != nil {
		return err
	}
	// Reports must go out while a read is blocked, which pgconn does not allow.
	s.stream, err = conn.PgConn().Hijack()
	return err
}

// rowTables returns the tables that hold rows, or failing that the partitioned ones.
func rowTables(tables []table) []schema.Name {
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

func (s *session) close() {
	_ = s.stream.Conn.Close() // Nothing is lost: what was not confirmed is sent again.
	s.outlet.Close()
}

// run streams until a fault or the end of ctx, and returns the cause.
func (s *session) run(ctx context.Context, renew <-chan struct{}, shuttingDown func(context.Context) bool) error {
	defer context.AfterFunc(ctx, func() { s.fail(context.Cause(ctx)) })()
	ctx = s.failed
	reported := make(chan struct{})
	go func() {
		defer close(reported)
		s.fail(s.keepReporting(ctx, renew, shuttingDown))
		_ = s.report(false) // A last word only saves repeating events.
		_ = s.stream.Conn.Close()
	}()
	s.fail(s.receive(ctx))
	<-reported
	return context.Cause(ctx)
}

func (s *session) keepReporting(ctx context.Context, renew <-chan struct{}, shuttingDown func(context.Context) bool) error {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	// since is when the outlet was last seen to keep up, or the primary to be running.
	for since := time.Now(); ; {
		tick := false
		select {
		case <-ctx.Done():
			return nil
		case <-s.outlet.Advanced():
			since = time.Now()
		case <-renew:
			return errRenew
		case <-s.asked:
		case <-ticker.C:
			tick = true
			s.outlet.Tick(ctx)
		}
		if err := s.report(tick); err != nil {
			return fmt.Errorf("lost the connection to PostgreSQL: %w", err)
		}
		if replica.LSN(s.received.Load()) <= s.outlet.Confirmed() {
			since = time.Now()
		} else if time.Since(since) > time.Second {
			if shuttingDown(ctx) {
				return errShuttingDown
			}
			since = time.Now()
		}
		time.Sleep(reportGap)
	}
}

// report sends a standby status update.
func (s *session) report(wantReply bool) error {
	confirmed := s.outlet.Confirmed()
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
