// Package direct writes a first mapping for a database: the W3C Direct Mapping, as R2RML that a person can edit.
package direct

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// table is a row of tables.sql.
type table struct {
	schema.Name `json:"name"`
	OID         int64
	Comment     string
	// LeftOut says why the relation gets no triples map, or is empty.
	LeftOut string
	// Inherited says that other tables inherit from this one, so that reading it would read them too.
	Inherited bool
	// Columns are those that the role may read, and Forbidden the others.
	Columns, Forbidden []string
	PrimaryKey         []string
	// Unique is a column that tells the rows apart, or is empty.
	Unique      string
	ForeignKeys []foreignKey
}

type foreignKey struct {
	Target                 int64
	TargetName             string
	Columns, TargetColumns []string
}

//go:embed tables.sql
var tablesSQL string

// readTables lists the relations of every user's schema, sorted by name, from one snapshot.
func readTables(ctx context.Context, db *replica.DB) (tables []*table, err error) {
	err = db.Read(ctx, replica.Position{}, func(s *replica.Snapshot) error {
		return s.Run(ctx, replica.Query{SQL: tablesSQL, Row: func(row [][]byte) error {
			tables = append(tables, &table{})
			return json.Unmarshal(row[0], tables[len(tables)-1])
		}})
	})
	if err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", err)
	}
	return tables, nil
}
