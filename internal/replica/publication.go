package replica

import (
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// generatedSQL tells whether publication p sends stored generated columns. Before PostgreSQL 18 there is no such column to ask.
const generatedSQL = `coalesce(to_jsonb(p) ->> 'pubgencols' = 's', false)`

// Publication returns the publication of this name, or nil.
func (c *Catalog) Publication(name string) (*schema.Publication, error) {
	var p schema.Publication
	err := c.db.pool.QueryRow(c.ctx, `SELECT `+generatedSQL+` FROM pg_publication p WHERE pubname = $1`, name).Scan(&p.Generated)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return &p, err
}
