package trigger

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// setting is a SET clause of the functions. Its value is SQL.
type setting struct{ Name, Value string }

// fixedSettings are those that a writer could otherwise use to change a result, or to see more.
var fixedSettings = []setting{
	{"standard_conforming_strings", "on"}, {"array_nulls", "on"}, {"transform_null_equals", "off"},
	{"quote_all_identifiers", "off"}, {"xmloption", "content"}, {"gin_fuzzy_search_limit", "0"},
	{"row_security", "off"}, {"debug_print_plan", "off"}, {"jit", "off"},
}

// facts is what the catalog does not tell.
type facts struct {
	settings []setting
	// parents has, for a table, one through which a statement can change it and fire none of its triggers.
	parents map[*schema.Relation]string
}

const (
	parentSQL = `SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = ANY ($1::oid[]) AND inhparent <> ALL ($1::oid[]) LIMIT 1`

	// Tables are always named with their schema, so the path needs only the
	// schemas that hold something else. With each goes a role that could add an
	// overload there, which the triggers would run with their owner's rights.
	pathSQL = `SELECT quote_ident(nspname), (
  SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM aclexplode(nspacl)
  WHERE privilege_type = 'CREATE' AND grantee <> nspowner AND CASE grantee WHEN 0 THEN true ELSE NOT pg_has_role(grantee, current_user, 'MEMBER') END
    AND grantee NOT IN (SELECT relowner FROM pg_class WHERE oid = ANY ($1::oid[])) LIMIT 1)
FROM unnest(current_schemas(false)) WITH ORDINALITY AS path(name, place) JOIN pg_namespace n ON nspname = name
WHERE nspname NOT IN ('quadfeed', 'pg_catalog') AND (
  EXISTS (SELECT FROM pg_proc WHERE pronamespace = n.oid AND prorettype <> 'trigger'::regtype AND prokind <> 'p')
  OR EXISTS (SELECT FROM pg_type t LEFT JOIN pg_class c ON c.oid = typrelid WHERE typnamespace = n.oid AND typelem = 0 AND coalesce(relkind, 'c') = 'c')
  OR EXISTS (SELECT FROM pg_operator WHERE oprnamespace = n.oid) OR EXISTS (SELECT FROM pg_collation WHERE collnamespace = n.oid)
  OR EXISTS (SELECT FROM pg_ts_config WHERE cfgnamespace = n.oid))
ORDER BY place`
)

func inspect(ctx context.Context, db *replica.DB, tables []*schema.Relation) (facts, error) {
	f := facts{parents: map[*schema.Relation]string{}}
	path := []string{"pg_catalog"}
	queries := []replica.Query{
		{SQL: "SHOW server_encoding", Row: func(row [][]byte) error {
			if string(row[0]) != "UTF8" {
				return fmt.Errorf("the database's encoding is %s, and triggers need UTF8", row[0])
			}
			return nil
		}},
		{SQL: pathSQL, Parameters: oids(tables), Row: func(row [][]byte) error {
			if path = append(path, string(row[0])); row[1] != nil {
				return fmt.Errorf("%[2]s may create functions in schema %[1]s, which the triggers would run with their owner's rights: REVOKE CREATE ON SCHEMA %[1]s FROM %[2]s", row[0], row[1])
			}
			return nil
		}},
	}
	// These take the values that every other command reads with.
	names := append(slices.Sorted(maps.Keys(replica.TextSettings)), "lc_numeric", "lc_time", "xmlbinary", "default_text_search_config", "timezone_abbreviations")
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "client_encoding" }) {
		queries = append(queries, replica.Query{SQL: "SHOW " + name, Row: func(row [][]byte) error {
			f.settings = append(f.settings, setting{name, literal(string(row[0]))})
			return nil
		}})
	}
	for _, t := range tables {
		queries = append(queries, replica.Query{SQL: parentSQL, Parameters: oids(family(t)), Row: func(row [][]byte) error {
			f.parents[t] = string(row[0])
			return nil
		}})
	}
	err := db.Read(ctx, replica.Position{}, func(s *replica.Snapshot) error { return s.Run(ctx, queries...) })
	f.settings = slices.Concat([]setting{{"search_path", strings.Join(append(path, "pg_temp"), ", ")}}, f.settings, fixedSettings)
	return f, err
}

// family returns a table and all that inherit from it, each once.
func family(t *schema.Relation) []*schema.Relation {
	all := []*schema.Relation{t}
	for _, d := range t.Descendants {
		if !slices.Contains(all, d) {
			all = append(all, d)
		}
	}
	return all
}

func oids(tables []*schema.Relation) [][]byte {
	var array replica.Arrays
	for _, t := range tables {
		array.Add(0, fmt.Sprint(t.OID))
	}
	return array.Parameters()
}
