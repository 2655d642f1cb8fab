package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Dependencies implements schema.Catalog.
func (c *Catalog) Dependencies(uses schema.Uses) ([]schema.Dependency, error) {
	f := &follower{Catalog: c, visited: map[routineKey]bool{}, involved: map[uint32]bool{}, targets: map[uint32]bool{}}
	for _, t := range uses.Values {
		f.involve(t.OID)
	}
	f.follow(uses, false)
	// A cast's function may bring in more types, and so more casts.
	for known := -1; f.err == nil && known < len(f.visited); {
		known = len(f.visited)
		f.casts()
	}
	return f.found, f.err
}

// follower goes from what a query names to all that lies behind it. It goes by
// names and not by signatures, so it may find too much, but never too little.
type follower struct {
	*Catalog
	found   []schema.Dependency
	err     error
	visited map[routineKey]bool
	// involved has the types that values may have, and targets those that a cast names.
	involved, targets map[uint32]bool
}

func (f *follower) ok(err error) bool {
	if f.err == nil {
		f.err = err
	}
	return f.err == nil
}

func (f *follower) add(what string, r schema.Routine) {
	if d := (schema.Dependency{What: what, Routine: r}); r != (schema.Routine{}) && !slices.Contains(f.found, d) {
		f.found = append(f.found, d)
	}
}

func (f *follower) involve(oid uint32) {
	if !f.involved[oid] {
		f.involved[oid] = true
		for _, part := range f.parts[oid] {
			f.involve(part)
		}
	}
}

func (f *follower) follow(uses schema.Uses, inBody bool) {
	const jsonOID = 114
	which := resolved
	if inBody {
		which = inAnySchema
	}
	for _, name := range uses.Functions {
		f.function("function "+name.String()+"()", routineKey{which, key{schema: name.Schema, name: name.Name}}, true)
		// These turn a user's type into JSON by its cast.
		f.targets[jsonOID] = f.targets[jsonOID] || strings.Contains(name.Name, "json")
	}
	for _, name := range uses.Fields {
		f.function("function "+name+"()", routineKey{which, key{name: name}}, false)
	}
	for _, name := range uses.Operators {
		f.function("operator "+name, routineKey{ofOperator, key{name: name}}, false)
	}
	for _, name := range uses.Types {
		f.namedType(name, inBody)
	}
	for _, name := range uses.Collations {
		f.add("collation "+name, schema.Routine{Version: f.text(collationProbe, key{name: name})})
	}
	if uses.TextSearch {
		f.add("text search", schema.Routine{Version: f.text(textSearchProbe, key{})})
	}
}

// function follows some functions. Unless they are surely called, only those that the user wrote count.
func (f *follower) function(what string, k routineKey, called bool) {
	r, err := f.routine(k)
	if !f.ok(err) || f.visited[k] || !called && !r.written {
		return
	}
	f.visited[k] = true
	found := schema.Routine{Volatile: r.Volatile, MayReadTables: r.MayReadTables}
	if r.written {
		found.Version = r.Version
	}
	var bodies []schema.Uses
	for _, text := range r.texts {
		uses, body := sqlview.UsesOfBody(text)
		found.Volatile, found.MayReadTables = found.Volatile || body.Volatile, found.MayReadTables || body.MayReadTables
		bodies = append(bodies, uses)
	}
	f.add(what, found)
	for _, uses := range bodies {
		f.follow(uses, true)
	}
}

const (
	typesNamedProbe probe = `SELECT string_agg(oid::text, ' ' ORDER BY oid) FROM pg_type WHERE typname = k.name::name AND (k.schema = '' OR typnamespace = (SELECT oid FROM pg_namespace WHERE nspname = k.schema::name))`
	// A word in a body that names a table is more likely a parameter than a type.
	typesInBodyProbe       = typesNamedProbe + ` AND NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = typrelid AND relkind <> 'c')`
	collationProbe   probe = `SELECT string_agg(oid || ':' || xmin, ',' ORDER BY oid) FROM pg_collation WHERE collname = k.name::name AND oid >= 16384`
	// The built-in configurations can be altered too.
	textSearchProbe probe = `SELECT md5(concat_ws('|', current_setting('default_text_search_config'),
  (SELECT string_agg(oid || ':' || xmin, ',' ORDER BY oid) FROM pg_ts_config), (SELECT string_agg(oid || ':' || xmin, ',' ORDER BY oid) FROM pg_ts_dict),
  (SELECT count(*) || ':' || sum(xmin::text::int8) FROM pg_ts_config_map)))`
	// castsProbe lists the user's casts: source, target, whether it needs no naming, function and version. The function
	// by which a user's operator class compares a type acts like such a cast. An extension's casts are its own affair.
	castsProbe probe = `SELECT string_agg(concat_ws(' ', source, target, implicit::text, function, version), ',' ORDER BY version) FROM (
  SELECT castsource, casttarget, castcontext = 'i', castfunc, x.oid || ':' || x.xmin FROM pg_cast x WHERE x.oid >= 16384
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_cast'::regclass AND objid = x.oid AND deptype IN ('e', 'i'))
  UNION ALL SELECT amproclefttype, amproclefttype, true, amproc::oid, x.oid || ':' || x.xmin FROM pg_amproc x JOIN pg_proc p ON p.oid = amproc
    WHERE x.oid >= 16384 AND amproclefttype >= 16384 AND NOT ` + compiledSQL + `) AS casts(source, target, implicit, function, version)`
)

// text returns a probe's text, as it was when first asked for.
func (f *follower) text(p probe, k key) string {
	if _, asked := f.seen[p][k]; !asked && f.err == nil {
		f.ok(f.ask(k, p, "", ""))
	}
	return f.seen[p][k]
}

// namedType follows a name that a query casts to. In a function's body it is any word.
func (f *follower) namedType(name schema.Name, inBody bool) {
	p := typesNamedProbe
	if inBody {
		p = typesInBodyProbe
	}
	for field := range strings.FieldsSeq(f.text(p, key{schema: name.Schema, name: name.Name})) {
		var oid uint32
		if _, err := fmt.Sscan(field, &oid); !f.ok(err) {
			return
		}
		t, err := f.typeOf(oid, -1)
		if !f.ok(err) {
			return
		}
		f.involve(t.OID)
		f.targets[t.OID] = true
		if t.Element != nil {
			f.targets[t.Element.OID] = true
		}
		found := schema.Routine{Version: t.Version, Volatile: t.NamesObjects && t.Name != "regconfig" && t.Name != "regdictionary"}
		if domain := oid != t.OID; domain && oid >= firstUserOID && t.Version == "" && !inBody {
			found.Version = field // It could be made anew over another type.
		}
		f.add("type "+name.String(), found)
	}
}

func (f *follower) casts() {
	for entry := range strings.SplitSeq(f.text(castsProbe, key{}), ",") {
		var source, target, function uint32
		var implicit bool
		var version string
		if entry == "" {
			continue
		}
		if _, err := fmt.Sscan(entry, &source, &target, &implicit, &function, &version); !f.ok(err) {
			return
		}
		// Any expression may have a built-in type.
		possible := func(oid uint32) bool { return oid < firstUserOID || f.involved[oid] }
		if !possible(source) || !f.targets[target] && (!implicit || !possible(target)) {
			continue
		}
		from, err := f.typeOf(source, -1)
		f.ok(err)
		to, err := f.typeOf(target, -1)
		f.ok(err)
		what := "cast from " + from.BareSQL + " to " + to.BareSQL
		if source == target {
			what = "comparison of " + from.BareSQL
		}
		f.add(what, schema.Routine{Version: version})
		f.function(what, routineKey{withOID, key{id: function}}, true)
	}
}
