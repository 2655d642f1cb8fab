package replica

import (
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Each of these conditions picks the functions p behind a key.
type functions string

const (
	// An aggregate does what the functions behind it do.
	withSupportSQL = `p.oid = ANY (ARRAY(SELECT unnest(ARRAY[f.oid, aggtransfn, aggfinalfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[])
FROM pg_proc f LEFT JOIN pg_aggregate ON aggfnoid = f.oid WHERE f.proname = k.name::name`

	resolved functions = withSupportSQL + `
  AND CASE k.schema WHEN '' THEN pg_function_is_visible(f.oid) ELSE f.pronamespace = (SELECT oid FROM pg_namespace WHERE nspname = k.schema::name) END))`
	// A function's body may run under any search path.
	inAnySchema functions = withSupportSQL + `))`
	ofOperator  functions = `p.oid = ANY (ARRAY(SELECT oprcode::oid FROM pg_operator WHERE oprname = k.name::name AND oid >= 16384))`
	withOID     functions = `p.oid = k.id`
)

const routineVersionSQL = `coalesce(string_agg(p.oid || ':' || p.xmin, ',' ORDER BY p.oid) FILTER (WHERE p.oid >= 16384), '')`

// compiledSQL tells whether function p is written in C, so that nobody replaces its body.
const compiledSQL = `p.prolang IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))`

// routineSQL sums up some functions p.
//
// Most of PostgreSQL's stable functions depend only on settings that we pin; the pattern names the
// others. A user's IMMUTABLE is believed unless the body has a FROM. A function in C that is
// stable and returns rows may run a query, as crosstab does.
const routineSQL = `SELECT coalesce(bool_or(prokind = 'a'), false), coalesce(bool_or(proretset), false),
  coalesce(bool_or(CASE WHEN builtin THEN provolatile = 'v' OR provolatile = 's' AND proname ~
    '^(now|(transaction|statement)_timestamp|current_|(session|system)_user|getpgusername|inet_(client|server)|pg_(?!typeof|input_is_valid)|has_|(to_)?reg(?!exp)|txid_|ts_(stat|rewrite)|format_type|row_security_active|mxid_age|version$)|_description$|_to_xml'
    ELSE compiled AND provolatile = 'v' END), false),
  coalesce(bool_or(NOT builtin AND CASE WHEN compiled THEN provolatile = 's' AND proretset ELSE reads END), false),
  ` + routineVersionSQL + `,
  coalesce(bool_or(NOT builtin AND NOT compiled), false),
  array_agg(concat_ws(' ', pg_get_expr(proargdefaults, 0), CASE WHEN NOT compiled AND NOT reads THEN concat_ws(' ', prosrc, pg_get_function_sqlbody(p.oid),
    oidvectortypes(proargtypes), format_type(prorettype, NULL)) END) ORDER BY p.oid) FILTER (WHERE NOT builtin)
FROM pg_proc p, LATERAL (SELECT p.oid < 16384, ` + compiledSQL + `,
  provolatile <> 'i' OR prosrc ~* '\mfrom\M' OR coalesce(prosqlbody::text, '') LIKE '%:relid %') AS kind(builtin, compiled, reads)
WHERE `

type routineKey struct {
	functions
	key
}

type routine struct {
	schema.Routine
	// written says that one of the functions is in SQL or a procedural language.
	written bool
	// texts has the defaults, body and types of each function of the user's.
	texts []string
}

// Routine implements schema.Catalog.
func (c *Catalog) Routine(name schema.Name) (schema.Routine, error) {
	r, err := c.routine(routineKey{resolved, key{schema: name.Schema, name: name.Name}})
	return r.Routine, err
}

// Operator implements schema.Catalog.
func (c *Catalog) Operator(name string) (schema.Routine, error) {
	r, err := c.routine(routineKey{ofOperator, key{name: name}})
	return r.Routine, err
}

func (c *Catalog) routine(k routineKey) (routine, error) {
	r, ok := c.routines[k]
	if ok {
		return r, nil
	}
	err := c.ask(k.key, probe("SELECT "+routineVersionSQL+" FROM pg_proc p WHERE "+k.functions), "summary.*", ", LATERAL ("+routineSQL+string(k.functions)+") AS summary",
		&r.Aggregate, &r.ReturnsSet, &r.Volatile, &r.MayReadTables, &r.Version, &r.written, &r.texts)
	if err == nil {
		c.routines[k] = r
	}
	return r, err
}
