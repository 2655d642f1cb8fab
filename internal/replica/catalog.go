package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/schema"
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

	byName    map[schema.Name]*schema.Relation
	byOID     map[uint32]*schema.Relation
	versions  map[uint32]string
	types     map[typeKey]schema.Type
	routines  map[schema.Name]schema.Routine
	operators map[string]schema.Routine
}

// Catalog returns an empty catalog, whose questions run under ctx.
func (db *DB) Catalog(ctx context.Context, publications Publications) *Catalog {
	return &Catalog{
		ctx: ctx, db: db, publications: publications,
		byName: map[schema.Name]*schema.Relation{}, byOID: map[uint32]*schema.Relation{}, versions: map[uint32]string{},
		types: map[typeKey]schema.Type{}, routines: map[schema.Name]schema.Routine{}, operators: map[string]schema.Routine{},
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
			description, err := describe(c.ctx, conn, before+sql+") AS q")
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
	for i := range queries {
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

// describe gets past row-level security, so that the checks can name the table and the fix.
func describe(ctx context.Context, conn *pgconn.PgConn, sql string) (*pgconn.StatementDescription, error) {
	const noPrivilege = "42501"
	description, err := conn.Prepare(ctx, "", sql, nil)
	if Code(err) != noPrivilege {
		return description, err
	}
	if err := conn.Exec(ctx, "BEGIN READ ONLY; SET LOCAL row_security = on").Close(); err != nil {
		return nil, err
	}
	description, err = conn.Prepare(ctx, "", sql, nil)
	if err := conn.Exec(ctx, "ROLLBACK").Close(); err != nil {
		return nil, err
	}
	return description, err
}

// Changed reports whether any answer given so far would now be different.
func (c *Catalog) Changed(ctx context.Context) (bool, error) {
	changed := false
	batch := &pgx.Batch{}
	expect := func(want []string, sql string, arguments ...any) {
		batch.Queue(sql, arguments...).Query(func(rows pgx.Rows) error {
			got, err := pgx.CollectRows(rows, pgx.RowTo[string])
			changed = changed || !slices.Equal(got, want)
			return err
		})
	}
	for name, relation := range c.byName {
		var oid uint32
		if relation != nil {
			oid = relation.OID
		}
		expect([]string{fmt.Sprint(oid)}, "SELECT ("+resolveSQL+")::text", name.Schema, name.Name)
	}
	oids := slices.Sorted(maps.Keys(c.versions))
	var versions []string
	for _, oid := range oids {
		versions = append(versions, c.versions[oid])
	}
	expect(versions, "SELECT "+versionSQL+" || "+uniqueSQL+" FROM pg_class c WHERE c.oid = ANY ($1) ORDER BY c.oid", oids, c.publications.Names, c.publications.OrAny)
	for _, typ := range c.types {
		if typ.Version != "" && typ.Element == nil {
			expect([]string{typ.Version}, "SELECT "+typeVersionSQL+" FROM pg_type t WHERE t.oid = $1", typ.OID)
		}
	}
	for name, routine := range c.routines {
		expect([]string{routine.Version}, "SELECT version FROM ("+functionSQL+") AS f", name.Schema, name.Name)
	}
	for name, routine := range c.operators {
		expect([]string{routine.Version}, "SELECT version FROM ("+operatorSQL+") AS f", name)
	}
	err := c.db.pool.SendBatch(ctx, batch).Close()
	return changed, err
}
