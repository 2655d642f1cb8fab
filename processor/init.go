package processor

import (
	"cmp"
	"context"

	"github.com/quadfeed/quadfeed/internal/direct"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// InitOptions say which tables to write a first mapping for.
type InitOptions struct {
	// Database is the URL of a PostgreSQL server.
	Database string
	// Schemas are those whose tables are mapped. The default is all but PostgreSQL's own.
	Schemas []string
	// BaseIRI starts every IRI, and ends in a slash. The default is http://example.com/base/.
	BaseIRI string
}

// Init returns a first mapping for a database: commented R2RML, in Turtle, that
// follows the W3C Direct Mapping. It only reads the catalog.
func Init(ctx context.Context, o InitOptions) (mapping string, err error) {
	if o.Database == "" {
		return "", usage.Errorf("--database is required")
	}
	base := cmp.Or(o.BaseIRI, direct.DefaultBase)
	if err := direct.CheckBase(base); err != nil {
		return "", err
	}
	db, err := replica.Open(ctx, o.Database, 1)
	if err != nil {
		return "", err
	}
	defer db.Close()
	return direct.Mapping(ctx, db, o.Schemas, base)
}
