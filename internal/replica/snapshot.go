package replica

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Snapshot is a read-only transaction in which every query sees the same rows.
type Snapshot struct {
	// Position is where the server stood, with the fence's transactions.
	Position Position
	// Horizon is a transaction ID below which all had ended.
	Horizon uint32
	// Waited is the time spent at the fence.
	Waited time.Duration

	conn    *pgconn.PgConn
	byIndex bool
}

// Read waits until the server shows all of the fence, and then calls read with a snapshot.
// A fence with no System accepts any history.
func (db *DB) Read(ctx context.Context, fence Position, read func(*Snapshot) error) error {
	return db.transact(ctx, func(conn *pgconn.PgConn) error {
		start := time.Now()
		seen, err := db.await(ctx, conn, fence)
		if err != nil {
			return err
		}
		return read(&Snapshot{Position: seen.position, Horizon: uint32(seen.xmin), Waited: time.Since(start), conn: conn})
	})
}

// Reach waits at the fence, and returns where the server then stands.
func (db *DB) Reach(ctx context.Context, fence Position) (at Position, err error) {
	err = db.Read(ctx, fence, func(s *Snapshot) error { at = s.Position; return nil })
	return at, err
}

func (db *DB) transact(ctx context.Context, run func(*pgconn.PgConn) error) error {
	pooled, err := db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer pooled.Release() // The pool discards a connection that is broken or still in a transaction.
	conn := pooled.Conn().PgConn()
	err = run(conn)
	if !conn.IsClosed() && conn.TxStatus() != 'I' {
		_ = conn.Exec(ctx, "ROLLBACK").Close() // Nothing was written, so nothing is lost if it fails.
	}
	return err
}

// Export names the snapshot, so that Join can read it on other connections while it is open.
func (s *Snapshot) Export(ctx context.Context) (name string, err error) {
	err = s.Run(ctx, Query{SQL: "SELECT pg_export_snapshot()", Row: func(row [][]byte) error { name = string(row[0]); return nil }})
	return name, err
}

// Join calls read with a snapshot that another connection has exported.
func (db *DB) Join(ctx context.Context, name string, read func(*Snapshot) error) error {
	return db.transact(ctx, func(conn *pgconn.PgConn) error {
		if err := conn.Exec(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT '"+name+"'").Close(); IsDataError(err) {
			return errSnapshotLost
		} else if err != nil {
			return err
		}
		return read(&Snapshot{conn: conn})
	})
}

// Query is a statement with text parameters and text results.
type Query struct {
	SQL        string
	Parameters [][]byte
	// Types, if set, are the types that the result must have.
	Types []schema.Type
	// ByIndex has the query follow indexes row by row. Its cost then goes with its result,
	// where the planner's guesses would often have it read a whole table for a batch.
	ByIndex bool
	// Row gets each row, which is valid only during the call. NULL is nil.
	Row func(row [][]byte) error
	// Done, if set, gets the time from the end of the query before to the end of this one.
	Done func(time.Duration)
}

// QueryError is the failure of one query among those given to Run.
type QueryError struct {
	Index int
	Err   error
}

func (e *QueryError) Error() string { return e.Err.Error() }
func (e *QueryError) Unwrap() error { return e.Err }

const planSettingsSQL = `SELECT set_config(name, $1, true) FROM unnest('{enable_seqscan,enable_hashjoin,enable_mergejoin}'::text[]) AS name`

// Run sends all the queries in one round trip and streams their rows. After an error the snapshot is of no more use.
//
// Statements are not prepared: each is planned for the size of its arrays, and none outlives DDL.
func (s *Snapshot) Run(ctx context.Context, queries ...Query) error {
	if len(queries) == 0 {
		return nil
	}
	batch := &pgconn.Batch{}
	// sent has the number of each statement's query, or -1 for a change of settings.
	var sent []int
	for i, q := range queries {
		if q.ByIndex != s.byIndex {
			s.byIndex, sent = q.ByIndex, append(sent, -1)
			batch.ExecParams(planSettingsSQL, [][]byte{strconv.AppendBool(nil, !q.ByIndex)}, nil, nil, nil)
		}
		sent = append(sent, i)
		batch.ExecParams(q.SQL, q.Parameters, nil, nil, nil)
	}
	// Cancelling drops the connection, which spares reading the rest of a large result.
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	results := s.conn.ExecBatch(ctx, batch)
	start, done := time.Now(), 0
	for ; results.NextResult(); sent = sent[1:] {
		rows := results.ResultReader()
		if sent[0] < 0 {
			_, _ = rows.Close() // Closing the batch reports a failure.
			continue
		}
		q := queries[done]
		if err := stream(q, rows); err != nil {
			abandon()
			_ = results.Close()
			return &QueryError{done, err}
		}
		if _, err := rows.Close(); err != nil {
			break
		}
		if done++; q.Done != nil {
			q.Done(time.Since(start))
			start = time.Now()
		}
	}
	if err := results.Close(); err != nil {
		return &QueryError{min(done, len(queries)-1), err}
	}
	return nil
}

func stream(q Query, rows *pgconn.ResultReader) error {
	for i, field := range rows.FieldDescriptions() {
		if q.Types != nil && field.DataTypeOID != q.Types[i].OID {
			return fmt.Errorf("%w: %s", ErrTypeChanged, field.Name)
		}
	}
	for rows.NextRow() {
		if err := q.Row(rows.Values()); err != nil {
			return err
		}
	}
	return nil
}

// Arrays builds one text array parameter for each column of some rows.
type Arrays struct {
	columns [][]byte
}

// Add appends a value to a column's array.
func (a *Arrays) Add(column int, value string) {
	text := append(a.open(column), '"')
	for i := range len(value) {
		if value[i] == '"' || value[i] == '\\' {
			text = append(text, '\\')
		}
		text = append(text, value[i])
	}
	a.columns[column] = append(text, '"')
}

// AddNull appends NULL to a column's array.
func (a *Arrays) AddNull(column int) {
	text := a.open(column)
	a.columns[column] = append(text, "NULL"...)
}

func (a *Arrays) open(column int) []byte {
	if column == len(a.columns) {
		a.columns = append(a.columns, nil)
		return []byte{'{'}
	}
	return append(a.columns[column], ',')
}

// Parameters returns the arrays. No more may be added.
func (a *Arrays) Parameters() [][]byte {
	parameters := make([][]byte, len(a.columns))
	for i, column := range a.columns {
		parameters[i] = append(column, '}')
	}
	return parameters
}
