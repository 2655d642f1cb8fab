package replica

import (
	"github.com/quadfeed/quadfeed/internal/schema"
)

// routineSQL sums up the functions p that a condition picks.
//
// Most of PostgreSQL's stable functions depend only on settings that we pin; the
// pattern names the others. A user's IMMUTABLE is believed unless the body has a FROM.
const routineSQL = `SELECT coalesce(bool_or(prokind = 'a'), false), coalesce(bool_or(proretset), false),
  coalesce(bool_or(CASE WHEN builtin THEN provolatile = 'v' OR provolatile = 's' AND proname ~
    '^(now|(transaction|statement)_timestamp|current_|session_user|getpgusername|inet_(client|server)|pg_(?!typeof)|has_|to_reg|txid_|ts_(stat|rewrite))|_description$|_to_xml'
    ELSE compiled AND provolatile = 'v' END), false),
  coalesce(bool_or(NOT builtin AND NOT compiled AND (provolatile <> 'i' OR prosrc ~* '\mfrom\M' OR coalesce(prosqlbody::text, '') LIKE '%:relid %')), false),
  coalesce(string_agg(p.oid || ':' || p.xmin, ',' ORDER BY p.oid) FILTER (WHERE NOT builtin), '') AS version
FROM pg_proc p, LATERAL (SELECT p.oid < 16384, prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))) AS kind(builtin, compiled)
WHERE `

const (
	// An aggregate does what the functions behind it do.
	functionSQL = routineSQL + `p.oid = ANY (ARRAY(SELECT unnest(ARRAY[f.oid, aggtransfn::oid, aggfinalfn::oid])
FROM pg_proc f LEFT JOIN pg_aggregate ON aggfnoid = f.oid WHERE f.proname = $2::name
  AND CASE $1::text WHEN '' THEN pg_function_is_visible(f.oid) ELSE f.pronamespace IN (SELECT oid FROM pg_namespace WHERE nspname = $1) END))`
	operatorSQL = routineSQL + `p.oid IN (SELECT oprcode FROM pg_operator WHERE oprname = $1::name AND oid >= 16384)`
)

// Routine implements schema.Catalog.
func (c *Catalog) Routine(name schema.Name) (schema.Routine, error) {
	return loadRoutine(c, c.routines, name, functionSQL, name.Schema, name.Name)
}

// Operator implements schema.Catalog.
func (c *Catalog) Operator(name string) (schema.Routine, error) {
	return loadRoutine(c, c.operators, name, operatorSQL, name)
}

func loadRoutine[K comparable](c *Catalog, known map[K]schema.Routine, key K, sql string, arguments ...any) (schema.Routine, error) {
	r, ok := known[key]
	if ok {
		return r, nil
	}
	err := c.db.pool.QueryRow(c.ctx, sql, arguments...).Scan(&r.Aggregate, &r.ReturnsSet, &r.Volatile, &r.MayReadTables, &r.Version)
	if err == nil {
		known[key] = r
	}
	return r, err
}
