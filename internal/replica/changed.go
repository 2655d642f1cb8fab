package replica

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// A probe is an SQL expression over a key k, whose text changes when an answer about that key does.
//
// Probes take the xmin of catalog rows rather than their content, so that a change
// which was undone between two looks still shows. Every physical replica has the same xmin.
type probe string

// key is what a question is about: a name, or an OID.
type key struct {
	schema, name string
	id           uint32
}

// aboutKey is the FROM item that gives one key to a query that ask runs.
const aboutKey = `(SELECT $1::text[], $2::bool, $3::text, $4::text, $5::oid) AS k(publications, or_any, schema, name, id)`

// questions starts a batch whose statements are planned once for a connection. Planning them takes far longer than running them.
func questions() *pgx.Batch {
	batch := &pgx.Batch{}
	batch.Queue("SELECT pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true)")
	return batch
}

// ask runs a query over aboutKey, and has Changed watch the probe. One statement
// gives the answer and the probe's text, so that no DDL can fall between them.
func (c *Catalog) ask(k key, p probe, columns, from string, into ...any) error {
	var seen string
	sql := "SELECT coalesce((" + string(p) + ")::text, '')"
	if columns != "" {
		sql += ", " + columns
	}
	batch := questions()
	batch.Queue(sql+" FROM "+aboutKey+from, c.publications.Names, c.publications.OrAny, k.schema, k.name, k.id).
		QueryRow(func(row pgx.Row) error { return row.Scan(append([]any{&seen}, into...)...) })
	if err := c.db.pool.SendBatch(c.ctx, batch).Close(); err != nil {
		return err
	}
	if c.seen[p] == nil {
		c.seen[p] = map[key]string{}
	}
	// A second answer that differs from the first must not hide that.
	if _, asked := c.seen[p][k]; !asked {
		c.seen[p][k] = seen
	}
	return nil
}

// Changed reports whether any answer given so far would now be different, or was for a time.
// It takes one round trip, with a statement for each kind of question, and locks none of the user's tables.
func (c *Catalog) Changed(ctx context.Context) (bool, error) {
	changed := false
	batch := questions()
	for p, answers := range c.seen {
		var schemas, names, texts []string
		var ids []uint32
		for k, text := range answers {
			schemas, names, ids, texts = append(schemas, k.schema), append(names, k.name), append(ids, k.id), append(texts, text)
		}
		batch.Queue(`SELECT EXISTS (SELECT FROM (SELECT $1::text[], $2::bool, * FROM unnest($3::text[], $4::text[], $5::oid[], $6::text[]))
AS k(publications, or_any, schema, name, id, seen) WHERE coalesce((`+string(p)+`)::text, '') <> k.seen)`,
			c.publications.Names, c.publications.OrAny, schemas, names, ids, texts).QueryRow(func(row pgx.Row) error {
			var differs bool
			err := row.Scan(&differs)
			changed = changed || differs
			return err
		})
	}
	err := c.db.pool.SendBatch(ctx, batch).Close()
	return changed, err
}
