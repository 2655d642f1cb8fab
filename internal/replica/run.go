package replica

import "context"

// Run is one run of a primary, from a start to a stop, and how far its log was seen to come. Its JSON is stored.
type Run struct {
	Position
	Server string `json:"server"`
}

// CurrentRun asks a primary.
func (db *DB) CurrentRun(ctx context.Context) (run Run, err error) {
	err = db.Read(ctx, Position{}, func(s *Snapshot) error {
		run.Position = s.Position
		return s.Run(ctx, Query{SQL: "SELECT " + serverSQL, Row: func(row [][]byte) error {
			run.Server = string(row[0])
			return nil
		}})
	})
	return run, err
}

// StartedFrom returns where a primary's log ended when it last started, or 0 if it can no longer say.
//
// A start leaves a checkpoint that begins where it ends. The next checkpoint replaces it, and none such is made while the server runs.
func (db *DB) StartedFrom(ctx context.Context) (lsn LSN, err error) {
	err = db.pool.QueryRow(ctx, `SELECT CASE WHEN checkpoint_lsn = redo_lsn THEN (checkpoint_lsn - '0/0')::int8 ELSE 0 END FROM pg_control_checkpoint()`).Scan(&lsn)
	if refused(err) {
		return 0, nil
	}
	return lsn, err
}
