package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// A read that waits for one table while it holds another can deadlock with the application's DDL,
// and PostgreSQL may then end the application's transaction. So a read never waits for
// a lock: it lets go of those that it has, pauses, and tries again.
const (
	impatientSQL     = "SET LOCAL lock_timeout = '10ms'"
	lockNotAvailable = "55P03"
)

// ErrOvertaken says that a snapshot cannot show a table as it was. TRUNCATE and a rewriting ALTER leave
// it empty to older snapshots, and names and partitions are always looked up as they are now.
var ErrOvertaken = errors.New("was truncated, rewritten or replaced while it was being read")

// overtakenSQL finds such a table among those that this transaction has locked, which are all that it has read.
// The catalog's tables show what the snapshot knows, and its functions what is true now.
const overtakenSQL = `SELECT relation::regclass::text FROM pg_catalog.pg_lock_status()
WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384
AND CASE WHEN coalesce((SELECT c.xmax <> '0' AND (c.relfilenode <> coalesce(pg_relation_filenode(c.oid), 0)
      OR quote_ident(c.relname) <> (pg_identify_object(c.tableoid, c.oid, 0)).name
      OR c.relispartition <> coalesce(pg_partition_root(c.oid) <> c.oid, false))
    OR c.relkind = 'p' AND EXISTS (SELECT FROM pg_catalog.pg_inherits i WHERE inhparent = c.oid AND i.xmax <> '0'
      AND pg_partition_root(inhrelid) IS DISTINCT FROM pg_partition_root(inhparent))
    FROM pg_catalog.pg_class c WHERE c.oid = relation), true)
  THEN (pg_identify_object('pg_catalog.pg_class'::regclass, relation, 0)).type IN ('table', 'materialized view', 'view') END
LIMIT 1`

var overtakenQuery = Query{SQL: overtakenSQL, anyPlan: true, Row: func(row [][]byte) error { return fmt.Errorf("table %s %w", row[0], ErrOvertaken) }}

// lockOnly returns a query that locks what q reads, and reads nothing.
func lockOnly(q Query) Query {
	return Query{SQL: "SELECT FROM (" + q.SQL + "\n) AS q LIMIT 0", Parameters: q.Parameters}
}

// processesSQL describes the processes whose IDs are in the column pid of "found", and what its column note says of them.
// It leaves out their statements, which may hold secrets. A prepared transaction and a standby's replay have no session.
const processesSQL = ` SELECT string_agg(DISTINCT CASE WHEN coalesce(found.pid, 0) = 0 THEN 'a prepared transaction (see pg_prepared_xacts)'
  WHEN a.usename IS NULL AND pg_is_in_recovery() THEN 'the replay of a transaction that is open on the primary'
  ELSE 'process ' || found.pid || ' (' || concat_ws(', ', 'role ' || a.usename, nullif(a.application_name, ''), a.state,
    'since ' || date_trunc('second', a.xact_start)) || ')' END || note, ' and ')
FROM found LEFT JOIN pg_catalog.pg_stat_activity a USING (pid)`

// lockersSQL finds who holds or awaits exclusive locks: on the tables that the SQL in $1 seems to name, if there are any.
const lockersSQL = `WITH exclusive AS (
  SELECT pid, granted, relation, strpos(lower($1), lower(relname)) > 0 AS named FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_class c ON c.oid = relation
  WHERE mode = 'AccessExclusiveLock' AND relkind <> 't' AND l.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
), found AS (
  SELECT pid, CASE WHEN granted THEN ', which has locked ' || relation::regclass
    ELSE ', which waits to lock ' || relation::regclass || ' behind process ' || array_to_string(pg_blocking_pids(pid), ', ') END AS note
  FROM exclusive WHERE named OR NOT EXISTS (SELECT FROM exclusive WHERE named) ORDER BY relation LIMIT 3
)` + processesSQL

// lockWait paces the tries at something that needs a lock.
type lockWait struct {
	db    *DB
	pause time.Duration
}

// sleep pauses, and after about a second says who is in the way of some SQL. conn must hold no lock.
func (w *lockWait) sleep(ctx context.Context, conn *pgconn.PgConn, sql string) error {
	if w.pause = min(max(2*w.pause, 10*time.Millisecond), time.Second); w.pause > time.Second/2 && w.db.Waiting != nil {
		idle := conn.TxStatus() == 'I'
		before, after := "SELECT pg_stat_clear_snapshot()", ""
		if idle {
			before, after = beginReadSQL, "ROLLBACK"
		}
		batch := &pgconn.Batch{}
		for _, statement := range []Query{{SQL: before}, {SQL: lockersSQL, Parameters: [][]byte{[]byte(sql)}}, {SQL: after}} {
			if statement.SQL != "" {
				batch.ExecParams(statement.SQL, statement.Parameters, nil, nil, nil)
			}
		}
		results, err := conn.ExecBatch(ctx, batch).ReadAll()
		if err != nil {
			return err
		}
		if who := results[1].Rows[0][0]; who != nil {
			w.db.Waiting("a table's lock to be released by " + string(who))
		}
	}
	return sleep(ctx, w.pause)
}

// describe asks for a statement's parameters and columns. It gets past row-level security, so that the checks can name the table and the fix.
func (db *DB) describe(ctx context.Context, conn *pgconn.PgConn, sql string) (*pgconn.StatementDescription, error) {
	for wait := (lockWait{db: db}); ; {
		if err := conn.Exec(ctx, beginReadSQL+db.pool.local+"; SET LOCAL row_security = on; "+impatientSQL).Close(); err != nil {
			return nil, err
		}
		description, refusal := conn.Prepare(ctx, "", sql, nil)
		if err := conn.Exec(ctx, "ROLLBACK").Close(); err != nil {
			return nil, errors.Join(refusal, err)
		}
		if Code(refusal) != lockNotAvailable {
			return description, refusal
		}
		if err := wait.sleep(ctx, conn, sql); err != nil {
			return nil, err
		}
	}
}
