package replica

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Server holds facts about a server and the role that is connected to it.
type Server struct {
	Standby  bool
	WALLevel string
	// Role is quoted for SQL.
	Role string
	// SearchPath has the schemas in which the mapping's unqualified names resolve.
	SearchPath []string
}

// Server asks for the facts.
func (db *DB) Server(ctx context.Context) (s Server, err error) {
	err = db.pool.QueryRow(ctx, `SELECT pg_is_in_recovery(), current_setting('wal_level'), quote_ident(current_user), current_schemas(false)::text[]`).
		Scan(&s.Standby, &s.WALLevel, &s.Role, &s.SearchPath)
	return s, err
}

// Slot is a logical replication slot that is ready for use.
type Slot struct {
	Name      string
	Active    bool
	Temporary bool
	Confirmed LSN
}

// Slots lists the database's pgoutput slots. A standby does not show its primary's.
func (db *DB) Slots(ctx context.Context) ([]Slot, error) {
	rows, _ := db.pool.Query(ctx, `SELECT slot_name::text, active, temporary, (confirmed_flush_lsn - '0/0')::int8 FROM pg_replication_slots
WHERE database = current_database() AND plugin = 'pgoutput' AND confirmed_flush_lsn IS NOT NULL AND wal_status <> 'lost' ORDER BY 1`)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Slot])
}

// Received returns the end of the log that the server has, replayed or not.
func (db *DB) Received(ctx context.Context) (lsn LSN, err error) {
	err = db.pool.QueryRow(ctx, `SELECT (`+db.log.received+` - '0/0')::int8`).Scan(&lsn)
	return lsn, err
}

// EmitMessage commits a logical message on a primary, and returns an LSN that
// lies after every earlier commit and before the end of its own.
func (db *DB) EmitMessage(ctx context.Context) (lsn LSN, err error) {
	err = pgx.BeginTxFunc(ctx, db.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted, AccessMode: pgx.ReadWrite}, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT (pg_logical_emit_message(true, 'quadfeed', '') - '0/0')::int8`).Scan(&lsn)
	})
	return lsn, err
}

// OlderThanPublication reports whether a transaction is still running that began
// before one of the tables was published. Its earlier writes will make no events.
func (db *DB) OlderThanPublication(ctx context.Context, tables []*schema.Relation) (running bool, err error) {
	var oids []uint32
	for _, table := range tables {
		oids = append(oids, table.OID)
		for _, descendant := range table.Descendants {
			oids = append(oids, descendant.OID)
		}
	}
	err = db.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM (
SELECT xmin FROM pg_publication_rel WHERE prrelid = ANY ($1) UNION ALL SELECT xmin FROM pg_publication_namespace UNION ALL SELECT xmin FROM pg_publication) AS entry(made)
WHERE age(made) BETWEEN 0 AND age(pg_snapshot_xmin(pg_current_snapshot())::xid))`, oids).Scan(&running)
	return running, err
}

// Size returns the bytes that a table and its descendants take, without indexes and TOAST.
func (db *DB) Size(ctx context.Context, table *schema.Relation) (bytes int64, err error) {
	var oids []uint32
	for _, store := range table.Stores() {
		oids = append(oids, store.OID)
	}
	err = db.pool.QueryRow(ctx, `SELECT coalesce(sum(pg_relation_size(id)), 0)::int8 FROM unnest($1::oid[]) AS id`, oids).Scan(&bytes)
	return bytes, err
}
