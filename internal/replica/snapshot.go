package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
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

	db   *DB
	conn *pgconn.PgConn
	// saved says that the transaction has its savepoint.
	saved bool
	// guard is set while a joined snapshot depends on its holder.
	guard *guard
}

const (
	beginSnapshotSQL = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
	exportSQL        = "SELECT pg_export_snapshot()"
)

// Read waits until the server shows all of the fence, and then calls read with a snapshot.
// A fence with no System accepts any history.
func (db *DB) Read(ctx context.Context, fence Position, read func(*Snapshot) error) error {
	return db.transact(ctx, func(conn *pgconn.PgConn) error {
		start := time.Now()
		seen, err := db.await(ctx, conn, fence)
		if err != nil {
			return err
		}
		return read(&Snapshot{Position: seen.position, Horizon: uint32(seen.xmin), Waited: time.Since(start), db: db, conn: conn})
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

// Query is a statement with text parameters and text results.
type Query struct {
	SQL        string
	Parameters [][]byte
	// Types, if set, are the types that the result must have.
	Types []schema.Type
	// ByIndex has the query follow indexes row by row. Its cost then goes with its result,
	// where the planner's guesses would often have it read a whole table for a batch.
	ByIndex bool
	// Row, if set, gets each row, which is valid only during the call. NULL is nil.
	Row func(row [][]byte) error
	// Done, if set, gets the time from the end of the query before to the end of this one.
	Done func(time.Duration)

	// anyPlan is for our own checks, which are not worth a change of the planner's settings.
	anyPlan bool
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
// The rows are the snapshot's only if Run succeeds: ErrOvertaken and ErrSnapshotLost come after them. It holds no lock once it returns.
// Statements are not prepared: each is planned for the size of its arrays, and none outlives DDL.
func (s *Snapshot) Run(ctx context.Context, queries ...Query) error {
	if len(queries) == 0 {
		return nil
	}
	if strings.HasPrefix(queries[0].SQL, exportSQL) { // PostgreSQL refuses it after a savepoint.
		if failed, _, err := s.send(ctx, queries); err != nil {
			return &QueryError{failed, err}
		}
		return nil
	}
	// Going back to the savepoint gives up the locks and settings taken since, and keeps the snapshot.
	const letGoSQL = "ROLLBACK TO reading"
	queries = slices.Clone(queries)
	for wait := (lockWait{db: s.db}); ; {
		var before []Query
		if !s.saved {
			s.saved, before = true, append(before, Query{SQL: "SAVEPOINT reading"})
		}
		failed, begun, err := s.send(ctx, slices.Concat(before, queries, s.trustQueries(), []Query{{SQL: letGoSQL}}))
		if err == nil {
			return nil
		}
		failed = max(0, failed-len(before))
		if Code(err) != lockNotAvailable || begun || failed >= len(queries) {
			return &QueryError{min(failed, len(queries)-1), err}
		}
		if err = s.conn.Exec(ctx, letGoSQL).Close(); err == nil {
			err = wait.sleep(ctx, s.conn, queries[failed].SQL)
		}
		if err != nil {
			return &QueryError{failed, err}
		}
		// Those that are done must still be among the locked when the check runs.
		for i, q := range queries[:failed] {
			if q.Row != nil {
				queries[i] = lockOnly(q)
			}
		}
	}
}

// send makes one round trip. With an error it returns the query that failed, and whether that had given rows.
func (s *Snapshot) send(ctx context.Context, queries []Query) (failed int, begun bool, err error) {
	batch, encoding := &pgconn.Batch{}, s.db.encoding
	// sent has the number of each statement's query, or -1 for a change of settings.
	var sent []int
	set := func(sql string, parameters ...[]byte) {
		sent = append(sent, -1)
		batch.ExecParams(sql, parameters, nil, nil, nil)
	}
	if encoding != nil {
		set("SET LOCAL client_encoding = " + encoding.Name)
	}
	byIndex := false
	for i, q := range queries {
		if q.ByIndex != byIndex && !q.anyPlan && q.Row != nil {
			byIndex = q.ByIndex
			set(planSettingsSQL, strconv.AppendBool(nil, !byIndex))
		}
		if encoding != nil {
			q.SQL, q.Parameters = string(encoding.Encode([]byte(q.SQL))), convert(nil, q.Parameters, encoding.Encode)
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
		if begun, err = stream(q, rows, encoding); err != nil {
			if !errors.Is(err, ErrOvertaken) && !errors.Is(err, ErrSnapshotLost) {
				abandon()
			}
			_ = results.Close()
			return done, begun, err
		}
		if _, err := rows.Close(); err != nil {
			break
		}
		if done, begun = done+1, false; q.Done != nil {
			q.Done(time.Since(start))
			start = time.Now()
		}
	}
	return min(done, len(queries)-1), begun, results.Close()
}

func stream(q Query, rows *pgconn.ResultReader, encoding *Encoding) (begun bool, err error) {
	for i, field := range rows.FieldDescriptions() {
		if q.Types != nil && field.DataTypeOID != q.Types[i].OID {
			return false, fmt.Errorf("%w: %s", ErrTypeChanged, field.Name)
		}
	}
	var decoded [][]byte
	for q.Row != nil && rows.NextRow() {
		row := rows.Values()
		if begun = true; encoding != nil {
			decoded = convert(decoded[:0], row, encoding.Decode)
			row = decoded
		}
		if err := q.Row(row); err != nil {
			return true, err
		}
	}
	return begun, nil
}

func convert(into, values [][]byte, by func([]byte) []byte) [][]byte {
	for _, value := range values {
		into = append(into, by(value))
	}
	return into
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
