package replica

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// logSQL has the expressions for where a server's log stands.
// A managed service may lack or forbid the functions behind them, and reading one snapshot needs none.
type logSQL struct {
	lsn, received, timeline, system string
	// idle is true only if no record is being replayed.
	idle string
	// missing is why lsn is only a constant, if it is.
	missing error
}

// refused reports whether a server lacks or forbids a function.
func refused(err error) bool {
	return slices.Contains([]string{"0A000", "42501", "42883", "55000", "XX000"}, Code(err))
}

// probeLog finds out which of the functions work.
func probeLog(ctx context.Context, conn *pgconn.PgConn) (log logSQL, failure error) {
	var refusal error
	// first returns the first expression that the server evaluates. The last is not tried.
	first := func(choices ...string) string {
		for _, sql := range choices[:len(choices)-1] {
			refusal = conn.Exec(ctx, beginReadSQL+"; SELECT "+sql+"; ROLLBACK").Close()
			if refusal == nil {
				return sql
			}
			if !refused(refusal) {
				failure = refusal
			} else if err := conn.Exec(ctx, "ROLLBACK").Close(); err != nil {
				failure = err
			}
		}
		return choices[len(choices)-1]
	}
	either := func(standby, primary string) string {
		return "CASE WHEN pg_is_in_recovery() THEN " + standby + " ELSE " + primary + " END"
	}
	const (
		controlTimeline = `greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)`
		primaryTimeline = `('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int`
		// A standby's control file learns of a new timeline only at its next restartpoint.
		// The receiver knows at once, but shows it only to pg_read_all_stats.
		receiverTimeline = `greatest(` + controlTimeline + `, (SELECT received_tli FROM pg_stat_get_wal_receiver()))`
	)
	// The right to call a function is checked even in a branch that is not taken.
	log.lsn = first(either("pg_last_wal_replay_lsn()", "pg_current_wal_lsn()"), "pg_current_wal_lsn()", "'0/0'::pg_lsn")
	log.missing = refusal
	log.received = first("greatest(CASE WHEN pg_is_in_recovery() THEN pg_last_wal_receive_lsn() END, "+log.lsn+")", log.lsn)
	log.idle = first(either("pg_last_wal_replay_lsn() = pg_last_wal_receive_lsn()", "true"), "NOT pg_is_in_recovery()")
	log.timeline = first(either(receiverTimeline, primaryTimeline), either(controlTimeline, primaryTimeline), primaryTimeline, controlTimeline, "0")
	log.system = first("(pg_control_system()).system_identifier", "''")
	return log, failure
}
