package replica

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Publications says which publications count as capturing a table.
type Publications struct {
	Names []string
	// OrAny lets every publication count while none of Names exists.
	OrAny bool
}

// Catalog implements schema.Catalog for one compilation. It remembers its
// answers, so that Changed can tell when one of them no longer holds.
type Catalog struct {
	ctx          context.Context
	db           *DB
	publications Publications

	major    int
	byName   map[schema.Name]*schema.Relation
	byOID    map[uint32]*schema.Relation
	types    map[typeKey]schema.Type
	routines map[routineKey]routine
	// parts has the types that each type is made of.
	parts map[uint32][]uint32
	seen  map[probe]map[key]string
}

// Catalog returns an empty catalog, whose questions run under ctx.
func (db *DB) Catalog(ctx context.Context, publications Publications) *Catalog {
	return &Catalog{
		ctx: ctx, db: db, publications: publications,
		byName: map[schema.Name]*schema.Relation{}, byOID: map[uint32]*schema.Relation{}, types: map[typeKey]schema.Type{},
		routines: map[routineKey]routine{}, parts: map[uint32][]uint32{}, seen: map[probe]map[key]string{},
	}
}

// RelationNames implements schema.Catalog.
func (c *Catalog) RelationNames() ([]string, error) {
	rows, _ := c.db.pool.Query(c.ctx, `SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^pg_' AND nspname <> 'information_schema' ORDER BY 1`)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// Describe implements schema.Catalog. Each query is described as a subquery, as that is how it will run.
func (c *Catalog) Describe(queries []string) ([]schema.Result, error) {
	const before = "SELECT * FROM ("
	results := make([]schema.Result, len(queries))
	fields := make([][]pgconn.FieldDescription, len(queries))
	err := c.db.transact(c.ctx, func(conn *pgconn.PgConn) error {
		for i, sql := range queries {
			description, err := c.db.describe(c.ctx, conn, before+sql+") AS q")
			refusal, refused := errors.AsType[*pgconn.PgError](err)
			switch {
			case refused && refusal.Severity == "ERROR" && refusal.Code[:2] != "40" && refusal.Code[:2] != "57":
				results[i].Refusal = &schema.Refusal{Code: refusal.Code, Message: refusal.Message, Hint: refusal.Hint, Position: int(refusal.Position) - len(before)}
			case err != nil:
				return err
			case len(description.ParamOIDs) > 0:
				results[i].Refusal = &schema.Refusal{Message: "it has a parameter, such as $1"}
			default:
				fields[i] = description.Fields
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	version, err := c.serverVersion()
	if err != nil {
		return nil, err
	}
	for i, sql := range queries {
		results[i].SQL = sqlview.AsReadBy(version, sql)
		for _, field := range fields[i] {
			typ, err := c.typeOf(field.DataTypeOID, field.TypeModifier)
			if err != nil {
				return nil, err
			}
			results[i].Columns = append(results[i].Columns, &schema.Column{Name: field.Name, Type: typ})
		}
	}
	return results, nil
}

// serverVersion returns PostgreSQL's major version.
func (c *Catalog) serverVersion() (major int, err error) {
	if c.major == 0 {
		err = c.db.pool.QueryRow(c.ctx, "SELECT current_setting('server_version_num')::int / 10000").Scan(&c.major)
	}
	return c.major, err
}
