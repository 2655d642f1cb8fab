package pgoutput

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

var errRenew = errors.New("the publication has to change")

// Publishable sets aside a plan's tables that have no replica identity. Publishing them would make their writes fail.
func Publishable(plan *rule.Plan) (tables []*schema.Relation, others []schema.Name) {
	unidentified := check.Unidentified(plan)
	for _, table := range plan.Tables {
		if slices.Contains(unidentified, table) {
			others = append(others, table.Name)
		} else {
			tables = append(tables, table)
		}
	}
	return tables, others
}

// Follow replaces Config.Tables with those of a plan that was compiled for the stream's publication. It is for any goroutine.
// If the publication is out of step, the stream connects again, which mends that.
// The plan is nil if the mapping no longer fits the database: the DDL behind that may have taken a replica identity away.
func (c *Stream) Follow(plan *rule.Plan) {
	if plan != nil {
		tables, _ := Publishable(plan)
		if c.tables.Store(&tables); !anyStore(tables, lacking) && !anyStore(plan.Tables, harmed) {
			return
		}
	}
	select {
	case c.renew <- struct{}{}:
	default:
	}
}

func lacking(store *schema.Relation) bool { return len(store.Publications) == 0 }
func harmed(store *schema.Relation) bool  { return !lacking(store) && store.WhyUnpublishable() != "" }

// anyStore reports whether the test holds for some table that has rows of these and makes events.
func anyStore(tables []*schema.Relation, test func(*schema.Relation) bool) bool {
	return slices.ContainsFunc(tables, func(table *schema.Relation) bool {
		return slices.ContainsFunc(table.Stores(), func(store *schema.Relation) bool { return store.MakesEvents() && test(store) })
	})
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
