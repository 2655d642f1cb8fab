package pgoutput

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// temporaryMark starts the comment on a temporary publication. Its session's process id follows.
const temporaryMark = "Temporary, for quadfeed's session "

// table is a wanted table or one of its descendants, as the primary has it now.
type table struct {
	name        schema.Name
	partitioned bool
	// listed says that the publication must name it. Partitions come with their parent.
	listed      bool
	logged      bool
	hasIdentity bool
	// published says that the publication has it, and filtered that it has only some rows or columns.
	published, filtered bool
}

// publishable is SQL for whether the table c can be published, and its updates and deletes still work.
const publishable = `CASE c.relreplident
	WHEN 'f' THEN NOT EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attgenerated = 'v' AND NOT a.attisdropped)
	ELSE EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisvalid AND i.indimmediate
		AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END) END`

const tablesQuery = `
WITH RECURSIVE tree(oid, listed) AS (
	SELECT to_regclass(name)::oid, true FROM unnest($1::text[]) name
	UNION
	SELECT c.oid, NOT c.relispartition
	FROM tree JOIN pg_inherits ON inhparent = tree.oid JOIN pg_class c ON c.oid = inhrelid
), published AS (
	SELECT schemaname, tablename FROM pg_publication_tables WHERE pubname = $2
)
SELECT n.nspname, c.relname, c.relkind = 'p', t.listed,
	c.relkind IN ('r', 'p') AND c.relpersistence = 'p' AND c.oid >= 16384,
	` + publishable + `,
	r.oid IS NOT NULL OR coalesce(p.puballtables, false) OR (n.nspname, c.relname) IN (TABLE published),
	coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NOT NULL
FROM (SELECT oid, bool_or(listed) AS listed FROM tree GROUP BY oid) t
JOIN pg_class c ON c.oid = t.oid
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_publication p ON p.pubname = $2
LEFT JOIN pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = c.oid
ORDER BY 1, 2`

// loadTables asks the catalog afresh, since a reconnection may come long after the mapping was compiled.
func (c *Stream) loadTables(ctx context.Context, conn *pgx.Conn) ([]table, error) {
	names := []string{}
	for _, t := range c.wanted() {
		if t.Kind == schema.Table || t.Kind == schema.PartitionedTable {
			names = append(names, t.Name.SQL())
		}
	}
	rows, _ := conn.Query(ctx, tablesQuery, names, c.config.Publication)
	all, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (t table, err error) {
		err = row.Scan(&t.name.Schema, &t.name.Name, &t.partitioned, &t.listed, &t.logged, &t.hasIdentity, &t.published, &t.filtered)
		return t, err
	})
	if err != nil {
		return nil, fmt.Errorf("looking up the tables to capture: %w", err)
	}
	var tables []table
	for _, t := range all {
		if t.logged {
			tables = append(tables, t)
		} else {
			c.config.Log.Warn("this table is not in the write-ahead log, so its changes cannot be captured", "table", t.name.String())
		}
	}
	return tables, nil
}

// publish creates or extends the publication.
func (c *Stream) publish(ctx context.Context, conn *pgx.Conn, tables []table, slotExists bool) error {
	name := schema.Quote(c.config.Publication)
	var complete, viaRoot, generated bool
	err := conn.QueryRow(ctx, `SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate, pubviaroot,
		coalesce(to_jsonb(p) ->> 'pubgencols' = 's', false)
		FROM pg_publication p WHERE pubname = $1`, c.config.Publication).Scan(&complete, &viaRoot, &generated)
	exists := err == nil
	if errors.Is(err, pgx.ErrNoRows) {
		err = conn.QueryRow(ctx, `SELECT current_setting('server_version_num')::int >= 180000`).Scan(&generated)
	}
	switch {
	case err != nil:
		return fmt.Errorf("looking up publication %s: %w", name, err)
	case !exists && slotExists && !c.started && c.config.Slot != c.config.Publication:
		// The slot may be another's. One that has lost its own publication gets stuck, and is then replaced.
		return fmt.Errorf("slot %s exists but publication %s does not: name the slot's publication, or run SELECT pg_drop_replication_slot('%[1]s')", c.config.Slot, name)
	case exists && (!complete || viaRoot):
		return fmt.Errorf("publication %s leaves changes out: run ALTER PUBLICATION %[1]s SET (publish = 'insert, update, delete, truncate', publish_via_partition_root = false)", name)
	}
	if err := schema.RefuseToPublish(unpublished(c.wanted(), tables), generated); err != nil {
		return err
	}
	missing, err := missingTables(name, tables)
	if err != nil {
		return err
	}
	var statements []string
	if !exists {
		create := "CREATE PUBLICATION " + name
		if generated {
			create += " WITH (" + schema.PublishGenerated + ")"
		}
		statements = append(statements, create)
		if c.config.Temporary {
			statements = append(statements, markTemporary(conn, name))
		} else {
			statements = append(statements, "COMMENT ON PUBLICATION "+name+" IS '"+madeMark+"'")
		}
	}
	if len(missing) > 0 {
		statements = append(statements, "ALTER PUBLICATION "+name+" ADD TABLE ONLY "+strings.Join(missing, ", ONLY "))
	}
	if len(statements) == 0 {
		return nil
	}
	change := strings.Join(statements, "; ")
	if slotExists && len(missing) > 0 {
		// What a transaction wrote before its table was published is never sent, even
		// if it commits after the sweep. So wait for such writers, as a new slot would.
		err = c.execLocked(ctx, conn, missing, change)
	} else {
		pid := conn.PgConn().PID()
		stop := c.nameDelays(ctx, "publish the tables", func(aside *pgx.Conn) (string, error) { return replica.Blockers(ctx, aside, pid) })
		_, err = conn.Exec(ctx, change)
		stop()
	}
	if sqlState(err) == insufficientPrivilege {
		return fmt.Errorf("role %s may not publish the tables (%w): have their owner run: %s", schema.Quote(c.primary.User), err, change)
	}
	if err != nil {
		return fmt.Errorf("setting up publication %s: %w", name, err)
	}
	return nil
}

// unpublished returns the relations that hold the wanted tables' rows, and that the publication lacks now.
func unpublished(wanted []*schema.Relation, now []table) (stores []*schema.Relation) {
	lacks := map[schema.Name]bool{}
	for _, t := range now {
		lacks[t.name] = !t.published
	}
	for _, relation := range wanted {
		for _, store := range relation.Stores() {
			if store.MakesEvents() && lacks[store.Name] {
				stores = append(stores, store)
			}
		}
	}
	return stores
}

// missingTables returns the tables to add, unless publishing them would do harm or lose changes.
func missingTables(publication string, tables []table) ([]string, error) {
	var missing []string
	for _, t := range tables {
		if t.filtered {
			return nil, fmt.Errorf("publication %s has only some rows or columns of %s: run ALTER PUBLICATION %[1]s DROP TABLE %[3]s, or use another publication", publication, t.name, t.name.SQL())
		}
		if !t.published && !t.partitioned && !t.hasIdentity {
			return nil, fmt.Errorf("%s has lost its replica identity, so publishing it would make its updates and deletes fail: run the SQL from quadfeed check --fixes", t.name)
		}
		if !t.published && t.listed {
			missing = append(missing, t.name.SQL())
		}
	}
	return missing, nil
}

// execLocked runs statements once no transaction is writing the tables.
// New writers queue behind a waiting lock, so each attempt gives up soon.
func (c *Stream) execLocked(ctx context.Context, conn *pgx.Conn, tables []string, statements string) error {
	defer c.nameDelays(ctx, "publish "+strings.Join(tables, ", "), func(aside *pgx.Conn) (string, error) { return replica.Writers(ctx, aside, tables) })()
	for backoff := firstBackoff; ; backoff = min(2*backoff, lastBackoff) {
		_, err := conn.Exec(ctx, "SET LOCAL lock_timeout = '100ms'; LOCK "+strings.Join(tables, ", ")+" IN SHARE MODE; "+statements)
		if state := sqlState(err); state != lockNotAvailable && state != deadlockDetected {
			return err
		}
		if !sleep(ctx, backoff) {
			return ctx.Err()
		}
	}
}

func markTemporary(conn *pgx.Conn, publication string) string {
	return fmt.Sprintf("COMMENT ON PUBLICATION %s IS $$%s%d$$", publication, temporaryMark, conn.PgConn().PID())
}

// dropAbandoned drops this role's temporary publications whose sessions have ended, as after kill -9.
func dropAbandoned(ctx context.Context, conn *pgx.Conn) error {
	rows, _ := conn.Query(ctx, `
		SELECT pubname FROM pg_publication p, obj_description(p.oid, 'pg_publication') AS note
		WHERE starts_with(note, $1) AND pg_has_role(pubowner, 'USAGE')
		AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE note = $1::text || pid)`, temporaryMark)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, name := range names {
		if _, err = conn.Exec(ctx, "DROP PUBLICATION IF EXISTS "+schema.Quote(name)); err != nil {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("dropping a temporary publication: %w", err)
	}
	return nil
}

// dropTemporary waits for the last session to end, which drops its slot, and then drops its publication.
func (c *Stream) dropTemporary() error {
	if c.lastPID == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := c.connect(ctx)
	if err != nil {
		return err
	}
	defer disconnect(conn)
	for alive := true; alive; {
		// Ending it is quicker than letting it notice, if it is busy or waiting for a lock.
		err := conn.QueryRow(ctx, `SELECT count(pg_terminate_backend(pid)) > 0 FROM pg_stat_activity
			WHERE pid = $1 AND backend_start = $2 AND pid <> pg_backend_pid()`, c.lastPID, c.lastStart).Scan(&alive)
		if err != nil {
			return fmt.Errorf("waiting for slot %s to be dropped: %w", c.config.Slot, err)
		}
		if alive {
			sleep(ctx, 10*time.Millisecond)
		}
	}
	return dropAbandoned(ctx, conn)
}
