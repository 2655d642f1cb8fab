package pgoutput

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/schema"
)

var errRenew = errors.New("the publication has to change")

// Follow replaces Config.Tables. It is for any goroutine. With renew, the stream
// connects again, which brings the publication in step with the tables.
func (c *Stream) Follow(tables []*schema.Relation, renew bool) {
	c.tables.Store(&tables)
	if renew {
		select {
		case c.renew <- struct{}{}:
		default:
		}
	}
}

func (c *Stream) wanted() []*schema.Relation { return *c.tables.Load() }

// withdraw takes out of a publication that quadfeed made the tables whose updates and deletes it makes fail,
// as after their primary key was dropped. It takes no lock that a write waits for.
func (c *Stream) withdraw(ctx context.Context, conn *pgx.Conn) error {
	rows, _ := conn.Query(ctx, `
		SELECT n.nspname, member.relname FROM pg_publication p
		JOIN pg_publication_rel r ON r.prpubid = p.oid
		JOIN pg_class member ON member.oid = r.prrelid
		JOIN pg_namespace n ON n.oid = member.relnamespace, obj_description(p.oid, 'pg_publication') AS note
		WHERE pubname = $1 AND (note = $2 OR starts_with(note, $3)) AND pg_has_role(pubowner, 'USAGE') AND EXISTS (
			SELECT FROM pg_class c WHERE c.relkind = 'r' AND NOT `+publishable+`
			AND c.oid IN (SELECT member.oid UNION SELECT relid::oid FROM pg_partition_tree(member.oid)))`,
		c.config.Publication, madeMark, temporaryMark)
	names, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (name schema.Name, err error) {
		err = row.Scan(&name.Schema, &name.Name)
		return name, err
	})
	if err != nil {
		return fmt.Errorf("looking up the tables of publication %s: %w", c.config.Publication, err)
	}
	for _, name := range names {
		if _, err := conn.Exec(ctx, "ALTER PUBLICATION "+schema.Quote(c.config.Publication)+" DROP TABLE ONLY "+name.SQL()); err != nil {
			return fmt.Errorf("taking %s out of publication %s: %w", name, c.config.Publication, err)
		}
		c.config.Log.Warn("this table has lost its replica identity, and is taken out of the publication so that its writes work", "table", name.String())
	}
	return nil
}
