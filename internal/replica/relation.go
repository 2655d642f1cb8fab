package replica

import (
	"regexp"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// resolveProbe finds a relation as to_regclass does, but needs no privilege on its schema.
const resolveProbe probe = `SELECT coalesce(max(c.oid), 0) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relname = k.name::name AND relkind IN ('r', 'p', 'v', 'm', 'f') AND CASE k.schema WHEN '' THEN pg_table_is_visible(c.oid) ELSE nspname = k.schema END`

// publishedSQL lists the publications (those of k) that send all of table c, with the rows that make them do so.
const publishedSQL = `SELECT p.pubname, concat_ws(':', p.oid, p.xmin, entry.id) AS version
FROM pg_publication p, LATERAL (
  SELECT 0::oid AS id WHERE p.puballtables
  UNION ALL SELECT r.oid FROM pg_publication_rel r WHERE r.prpubid = p.oid AND r.prqual IS NULL AND r.prattrs IS NULL
    AND (r.prrelid = c.oid OR c.relispartition AND r.prrelid IN (SELECT pg_partition_ancestors(c.oid)))
  UNION ALL SELECT s.oid FROM pg_publication_namespace s WHERE s.pnpubid = p.oid AND (s.pnnspid = c.relnamespace
    OR c.relispartition AND s.pnnspid IN (SELECT relnamespace FROM pg_class WHERE oid IN (SELECT pg_partition_ancestors(c.oid))))
) AS entry
WHERE c.relkind IN ('r', 'p') AND p.pubinsert AND p.pubupdate AND p.pubdelete
  AND (p.pubname = ANY (k.publications) OR k.or_any AND NOT EXISTS (SELECT FROM pg_publication WHERE pubname = ANY (k.publications)))`

// membershipSQL lists every publication that sends updates or deletes of table c.
const membershipSQL = `SELECT json_agg(json_build_object('Publication', pubname, 'Own', coalesce(pubname = ANY (k.publications), false),
  'ColumnList', listed.columns, 'Generated', ` + generatedSQL + `) ORDER BY pubname)
FROM pg_publication p, LATERAL (SELECT ARRAY(SELECT c.oid UNION SELECT relid::oid FROM pg_partition_ancestors(c.oid))) AS line(tables),
  LATERAL (SELECT count(*) > 0, bool_or(prattrs IS NOT NULL) FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = ANY (line.tables)) AS listed(named, columns)
WHERE (pubupdate OR pubdelete) AND (puballtables OR listed.named OR EXISTS (
  SELECT FROM pg_publication_namespace JOIN pg_class t ON t.relnamespace = pnnspid WHERE pnpubid = p.oid AND t.oid = ANY (line.tables)))`

// versionSQL fingerprints relation c, by xmin as a probe does. Events name a table's
// schema, so that counts too if it was altered later than the table.
const versionSQL = `md5(concat_ws('|', c.oid, c.xmin, c.relfilenode,
  (SELECT xmin FROM pg_namespace WHERE oid = c.relnamespace AND (xmin::text::int8 - c.xmin::text::int8) & 4294967295 BETWEEN 1 AND 2147483647),
  (SELECT string_agg(xmin::text, ',' ORDER BY attnum) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
  (SELECT string_agg(xmin::text, ',' ORDER BY oid) FROM pg_rewrite WHERE ev_class = c.oid),
  (SELECT string_agg(inhrelid || ':' || xmin, ',' ORDER BY inhrelid) FROM pg_inherits WHERE inhparent = c.oid),
  (SELECT string_agg(indisreplident || indkey::text, ',' ORDER BY indisprimary) FROM pg_index WHERE indrelid = c.oid AND (indisprimary OR indisreplident)),
  (SELECT string_agg(version, ',' ORDER BY version) FROM (` + publishedSQL + `) AS published)))`

// unvalidatedSQL finds the NOT NULL constraints of relation c that its rows may break, which PostgreSQL 18 allows.
const unvalidatedSQL = `FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND NOT convalidated`

// relationProbe adds what changes no result, but decides the rules' paths and vias, on which all workers must agree.
const relationProbe probe = `SELECT concat_ws('|', ` + versionSQL + `,
  (SELECT string_agg(indexrelid::text, ',' ORDER BY indexrelid) FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid),
  (SELECT count(*) ` + unvalidatedSQL + `)) FROM pg_class c WHERE c.oid = k.id`

// hiddenEqualsSQL finds the = operators o that view c uses, and that a bare = would not find.
const hiddenEqualsSQL = `FROM pg_rewrite w JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = w.oid AND refclassid = 'pg_operator'::regclass
  JOIN pg_operator o ON o.oid = refobjid WHERE w.ev_class = c.oid AND o.oprname = '=' AND NOT pg_operator_is_visible(o.oid)`

// opaqueSQL tells whether the expression d of a generated column may now give another value than it did when a row was written.
// It may if it calls what can be replaced, uses a system column or a text search configuration, or prints a float or bytea.
const opaqueSQL = `d.adbin::text ~ ':varattno -|:consttype 3734 ' OR d.adbin::text ~ 'COERCEVIAIO' AND d.adbin::text ~ 'type (17|700|701) '
  OR EXISTS (SELECT FROM pg_depend LEFT JOIN pg_operator o ON refclassid = 'pg_operator'::regclass AND o.oid = refobjid
    JOIN pg_proc p ON p.oid = CASE WHEN refclassid = 'pg_proc'::regclass THEN refobjid ELSE o.oprcode::oid END
    WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND (NOT ` + compiledSQL + ` OR NOT pg_operator_is_visible(o.oid)))`

const relationSQL = `n.nspname, c.relname, c.relkind::text, c.relreplident::text, ` + versionSQL + `, c.reltype,
  (SELECT coalesce(min(o.oprnamespace::regnamespace::text), '') ` + hiddenEqualsSQL + `),
  NOT EXISTS (SELECT ` + hiddenEqualsSQL + ` AND NOT (` + ownEqualsSQL + `)),
  CASE c.relkind WHEN 'v' THEN pg_get_viewdef(c.oid) ELSE '' END,
  c.relpersistence = 'p' AND c.oid >= 16384, c.relpersistence = 'u' AND c.relkind = 'r', c.relpages,
  current_setting('server_version_num')::int / 10000, (` + membershipSQL + `),
  has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT'),
  row_security_active(c.oid),
  array(SELECT DISTINCT pubname::text FROM (` + publishedSQL + `) AS published ORDER BY 1),
  array(SELECT pubname::text FROM pg_publication p JOIN pg_publication_rel ON prpubid = p.oid WHERE prrelid = c.oid AND (prqual IS NOT NULL OR prattrs IS NOT NULL)),
  array(SELECT inhrelid FROM pg_inherits WHERE inhparent = c.oid ORDER BY 1),
  (SELECT json_agg(json_build_object('Schema', an.nspname, 'Name', a.relname))
   FROM pg_partition_ancestors(c.oid) JOIN pg_class a ON a.oid = relid JOIN pg_namespace an ON an.oid = a.relnamespace WHERE relid <> c.oid),
  (SELECT json_agg(json_build_object('Name', i.relname, 'Deferrable', NOT indimmediate, 'Unique', indisunique, 'Primary', indisprimary, 'Hash', amname = 'hash', 'Columns',
     array(SELECT attname FROM unnest(indkey) WITH ORDINALITY AS k(attnum, place) JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum
           WHERE place <= indnkeyatts ORDER BY place)) ORDER BY indisprimary DESC, indexrelid)
   FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am ON pg_am.oid = i.relam
   WHERE indrelid = c.oid AND indisvalid AND amname IN ('btree', 'hash') AND indpred IS NULL AND indexprs IS NULL),
  (SELECT json_agg(json_build_object('Name', attname, 'TypeOID', atttypid::int8, 'Modifier', atttypmod,
     'NotNull', attnotnull AND c.relkind <> 'f' AND NOT EXISTS (SELECT ` + unvalidatedSQL + ` AND attnum = ANY (conkey)),
     'Forbidden', NOT has_column_privilege(c.oid, attnum, 'SELECT'),
     'HasDefault', atthasdef OR (SELECT typdefaultbin IS NOT NULL FROM pg_type WHERE oid = atttypid),
     'InIdentity', c.relreplident = 'f' OR EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND attnum = ANY (indkey[0:indnkeyatts - 1])
        AND indisvalid AND indimmediate AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
     'Collation', CASE WHEN co.collname <> 'default' THEN co.oid::regcollation::text END, 'LooseCollation', NOT co.collisdeterministic,
     'Generation', ascii(attgenerated::text), 'Opaque', attgenerated <> '' AND (` + opaqueSQL + `),
     'Generated', CASE WHEN attgenerated <> '' THEN pg_get_expr(d.adbin, c.oid) END,
     'GeneratedFrom', CASE WHEN attgenerated <> '' THEN array(SELECT b.attname FROM pg_attribute b
        WHERE b.attrelid = c.oid AND d.adbin::text LIKE '%:varattno ' || b.attnum || ' %') END) ORDER BY attnum)
   FROM pg_attribute LEFT JOIN pg_collation co ON co.oid = attcollation LEFT JOIN pg_attrdef d ON adrelid = c.oid AND adnum = attnum
   WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)`

// In these, a view's text cannot show which = it uses. A CASE with an operand has it on the same line.
var (
	unnamedJoinEquals = regexp.MustCompile(`\bUSING \(`)
	unnamedEquals     = regexp.MustCompile(`\bNULLIF\(|\bDISTINCT FROM\b|\bCASE [^\n]`)
)

// Relation implements schema.Catalog.
func (c *Catalog) Relation(name schema.Name) (relation *schema.Relation, err error) {
	if known, ok := c.byName[name]; ok {
		return known, nil
	}
	var oid uint32
	if err := c.ask(key{schema: name.Schema, name: name.Name}, resolveProbe, "("+string(resolveProbe)+")", "", &oid); err != nil {
		return nil, err
	}
	if oid != 0 {
		if relation, err = c.load(oid); err != nil {
			return nil, err
		}
	}
	c.byName[name] = relation
	return relation, nil
}

func (c *Catalog) load(oid uint32) (*schema.Relation, error) {
	if known := c.byOID[oid]; known != nil {
		return known, nil
	}
	r := &schema.Relation{OID: oid}
	var kind, identity string
	var children []uint32
	var columns []struct {
		schema.Column
		TypeOID  uint32
		Modifier int32
	}
	err := c.ask(key{id: oid}, relationProbe, relationSQL, " JOIN pg_class c ON c.oid = k.id JOIN pg_namespace n ON n.oid = c.relnamespace",
		&r.Name.Schema, &r.Name.Name, &kind, &identity, &r.Version, &r.RowType, &r.HiddenEquals, &r.WalksMatch, &r.Definition, &r.Logged,
		&r.Unlogged, &r.Pages, &r.ServerVersion, &r.Memberships, &r.Readable, &r.RowSecurity,
		&r.Publications, &r.FilteredIn, &children, &r.Ancestors, &r.Indexes, &columns)
	if err != nil {
		return nil, err
	}
	r.Kind, r.Identity = schema.Kind(kind[0]), schema.Identity(identity[0])
	r.Definition = sqlview.AsReadBy(r.ServerVersion, r.Definition)
	if unnamedEquals.MatchString(r.Definition) {
		r.WalksMatch = false
	} else if !unnamedJoinEquals.MatchString(r.Definition) {
		r.HiddenEquals = ""
	}
	for _, column := range columns {
		if column.Type, err = c.typeOf(column.TypeOID, column.Modifier); err != nil {
			return nil, err
		}
		r.Columns = append(r.Columns, &column.Column)
	}
	for _, oid := range children {
		child, err := c.load(oid)
		if err != nil {
			return nil, err
		}
		r.Descendants = append(append(r.Descendants, child), child.Descendants...)
		r.Version += child.Version
		for _, column := range r.Columns {
			// An inheriting table may drop NOT NULL.
			inherited := child.Column(column.Name)
			column.NotNull = column.NotNull && inherited != nil && inherited.NotNull
			// It may also generate the column in its own way. That shows through the parent unless the column is virtual.
			if inherited != nil && column.Generation != schema.Virtual && (inherited.Opaque || inherited.Generated != column.Generated) {
				column.Opaque = true
			}
		}
	}
	for _, column := range r.Columns {
		if column.Opaque {
			column.Generated, column.GeneratedFrom = "", nil
		}
	}
	c.byOID[oid] = r
	return r, nil
}
