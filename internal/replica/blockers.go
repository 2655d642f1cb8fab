package replica

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Blockers describes the processes that one is waiting for, or is "".
func Blockers(ctx context.Context, conn *pgx.Conn, pid uint32) (string, error) {
	return describeProcesses(ctx, conn, `SELECT unnest(pg_blocking_pids($1::int)) AS pid, '' AS note`, int64(pid))
}

// Writers describes the oldest few processes that have written or locked some tables, which are named as in SQL.
func Writers(ctx context.Context, conn *pgx.Conn, tables []string) (string, error) {
	return describeProcesses(ctx, conn, `SELECT pid, '' AS note FROM pg_catalog.pg_locks LEFT JOIN pg_catalog.pg_stat_activity USING (pid)
WHERE granted AND mode NOT IN ('AccessShareLock', 'RowShareLock') AND relation IN (SELECT to_regclass(name) FROM unnest($1::text[]) AS name)
AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()) ORDER BY xact_start NULLS FIRST LIMIT 3`, tables)
}

func describeProcesses(ctx context.Context, conn *pgx.Conn, found string, argument any) (who string, err error) {
	err = conn.QueryRow(ctx, `SELECT coalesce((WITH found AS (`+found+`)`+processesSQL+`), '')`, argument).Scan(&who)
	return who, err
}
