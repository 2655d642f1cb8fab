package replica

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

type typeKey struct {
	oid      uint32
	modifier int32
}

// typeVersionSQL fingerprints what type t itself adds to the text of its values.
const typeVersionSQL = `CASE t.typtype
WHEN 'e' THEN (SELECT md5(concat(t.oid, string_agg(enumlabel, ',' ORDER BY enumsortorder), string_agg(xmin::text, ',' ORDER BY enumsortorder))) FROM pg_enum WHERE enumtypid = t.oid)
WHEN 'c' THEN (SELECT md5(concat(t.oid, string_agg(xmin::text, ',' ORDER BY attnum))) FROM pg_attribute WHERE attrelid = t.typrelid)
ELSE '' END`

// typeProbe covers the name too, by which lookups cast to the type.
const typeProbe probe = `SELECT concat_ws('|', t.xmin, format_type(t.oid, -1), ` + typeVersionSQL + `) FROM pg_type t WHERE t.oid = k.id AND k.id >= 16384`

// ownEqualsSQL finds the operators o that are the = of a user's type, the one that its indexes use.
const ownEqualsSQL = `o.oid >= 16384 AND o.oprname = '=' AND o.oprleft = o.oprright AND EXISTS (
  SELECT FROM pg_amop JOIN pg_opclass ON opcfamily = amopfamily WHERE amopopr = o.oid AND opcintype = o.oprleft AND opcdefault)`

// typeSQL takes the modifier from the key's name. A user's type that shares its name with a built-in one must not be taken for that.
const typeSQL = `CASE WHEN t.oid >= 16384 AND EXISTS (SELECT FROM pg_type WHERE typname = t.typname AND typnamespace = 'pg_catalog'::regnamespace)
    THEN t.typnamespace::regnamespace || '.' || t.typname ELSE t.typname::text END,
  format_type(t.oid, k.name::int), format_type(t.oid, -1), t.typcategory::text, t.typbasetype, t.typtypmod, t.typelem, ` + typeVersionSQL + `,
  ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
    || ARRAY(SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)),
  coalesce((SELECT format('OPERATOR(%s.=)', o.oprnamespace::regnamespace) FROM pg_operator o
    WHERE o.oprleft = t.oid AND t.oid >= 16384 AND ` + ownEqualsSQL + ` AND NOT pg_operator_is_visible(o.oid) LIMIT 1), ''),
  CASE WHEN has_schema_privilege(t.typnamespace, 'USAGE') THEN '' ELSE t.typnamespace::regnamespace::text END`

// typeOf follows a type through domains, arrays, fields and ranges, to the end.
func (c *Catalog) typeOf(oid uint32, modifier int32) (schema.Type, error) {
	if known, ok := c.types[typeKey{oid, modifier}]; ok {
		return known, nil
	}
	t := schema.Type{OID: oid, Modifier: modifier}
	var category string
	var base, element uint32
	var baseModifier int32
	var parts []uint32
	err := c.ask(key{name: fmt.Sprint(modifier), id: oid}, typeProbe, typeSQL, " JOIN pg_type t ON t.oid = k.id",
		&t.Name, &t.SQL, &t.BareSQL, &category, &base, &baseModifier, &element, &t.Version, &parts, &t.Equals, &t.ClosedSchema)
	if err != nil {
		return t, err
	}
	if oid < firstUserOID {
		delete(c.seen[typeProbe], key{name: fmt.Sprint(modifier), id: oid})
	}
	t.Category = category[0]
	t.NamesObjects = oid < firstUserOID && (strings.HasPrefix(t.Name, "reg") || t.Name == "aclitem")
	if base != 0 {
		t, err = c.typeOf(base, max(modifier, baseModifier))
	} else if t.Category == 'A' && element != 0 {
		t.Element = &schema.Type{}
		*t.Element, err = c.typeOf(element, modifier)
		t.Version, t.NamesObjects, c.parts[oid] = t.Element.Version, t.Element.NamesObjects, []uint32{t.Element.OID}
	}
	if err != nil {
		return t, err
	}
	c.parts[oid] = append(c.parts[oid], t.OID)
	for _, part := range parts {
		inner, err := c.typeOf(part, -1)
		if err != nil {
			return t, err
		}
		c.parts[oid], t.NamesObjects = append(c.parts[oid], inner.OID), t.NamesObjects || inner.NamesObjects
		if inner.Version != "" {
			t.Version = fmt.Sprintf("%x", sha256.Sum256([]byte(t.Version+inner.Version)))
		}
	}
	c.types[typeKey{oid, modifier}] = t
	return t, nil
}

// firstUserOID is above those of all that PostgreSQL comes with.
const firstUserOID = 16384
