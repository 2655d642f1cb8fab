package replica

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// pool runs each statement under our settings.
//
// A direct connection gets them once. Behind a pooler, each transaction may run in another
// session, which the application uses next: a setting left there could fail its writes.
// So there every statement runs in a transaction, and the settings end with it.
type pool struct {
	*pgxpool.Pool
	// local is "" on direct connections. Otherwise it is a semicolon and the statement that a transaction starts with.
	local string
}

// beginReadSQL names its level, since a standby refuses a role's default of serializable.
const beginReadSQL = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY"

func (p pool) begin(ctx context.Context) (pgx.Tx, error) {
	return p.BeginTx(ctx, pgx.TxOptions{BeginQuery: beginReadSQL + p.local})
}

func (p pool) Query(ctx context.Context, sql string, arguments ...any) (pgx.Rows, error) {
	if p.local == "" {
		return p.Pool.Query(ctx, sql, arguments...)
	}
	tx, err := p.begin(ctx)
	if err != nil {
		return noRows{err: err}, err
	}
	rows, err := tx.Query(ctx, sql, arguments...)
	own := ownRows{rows, func() { _ = tx.Rollback(ctx) }}
	if err != nil {
		own.Close()
	}
	return own, err
}

func (p pool) QueryRow(ctx context.Context, sql string, arguments ...any) pgx.Row {
	if p.local == "" {
		return p.Pool.QueryRow(ctx, sql, arguments...)
	}
	return lazyRow(func(into ...any) error {
		tx, err := p.begin(ctx)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback(ctx) }()
		return tx.QueryRow(ctx, sql, arguments...).Scan(into...)
	})
}

// SendBatch is for queries that have callbacks. They have run once the result is closed.
func (p pool) SendBatch(ctx context.Context, batch *pgx.Batch) interface{ Close() error } {
	if p.local == "" {
		return p.Pool.SendBatch(ctx, batch)
	}
	return lazyBatch(func() error {
		tx, err := p.begin(ctx)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback(ctx) }()
		return tx.SendBatch(ctx, batch).Close()
	})
}

type (
	lazyRow   func(into ...any) error
	lazyBatch func() error
)

func (r lazyRow) Scan(into ...any) error { return r(into...) }
func (b lazyBatch) Close() error         { return b() }

// ownRows end their transaction when they end.
type ownRows struct {
	pgx.Rows
	end func()
}

func (r ownRows) Next() bool {
	more := r.Rows.Next()
	if !more {
		r.Close()
	}
	return more
}

func (r ownRows) Close() {
	r.Rows.Close()
	r.end()
}

// noRows are the rows of a query that was never sent.
type noRows struct {
	pgx.Rows
	err error
}

func (noRows) Next() bool   { return false }
func (noRows) Close()       {}
func (r noRows) Err() error { return r.err }
