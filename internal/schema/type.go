package schema

// Type is a column's type, with domains resolved to their base type.
type Type struct {
	OID uint32
	// Name is pg_type.typname: int4, bpchar, citext, _text.
	Name string
	// Modifier is the type modifier (length, precision and scale), or -1.
	Modifier int32
	// SQL names the type in a cast, with its modifier. BareSQL does so without.
	SQL, BareSQL string
	// Category is pg_type.typcategory: 'N' numeric, 'S' string, 'E' enum, 'A' array.
	Category byte
	// Element is an array's element type.
	Element *Type
	// Version changes when the type's values change their text, as when an enum label is renamed.
	Version string
	// NamesObjects says that values print as the names of other objects, as regclass does. No version covers that.
	NamesObjects bool
	// Equals is the type's own equality operator, if a bare = does not find it on the role's search path.
	Equals string
	// ClosedSchema is the type's schema, quoted, if the role lacks USAGE on it and so cannot cast to the type.
	ClosedSchema string
}

// Equals returns the operator that finds all the values of two types that a query's = may have found equal.
func Equals(a, b Type) string {
	if a.OID == b.OID && a.Equals != "" {
		return a.Equals
	}
	return "="
}

// Integer reports whether the type is smallint, integer or bigint.
func (t Type) Integer() bool {
	return t.Name == "int2" || t.Name == "int4" || t.Name == "int8"
}

// Text reports whether the type is text or varchar.
func (t Type) Text() bool {
	return t.Name == "text" || t.Name == "varchar"
}

// Verbatim reports whether an event's value is already the text that PostgreSQL prints.
func (t Type) Verbatim() bool {
	return t.Integer() || t.Text() || t.Name == "uuid"
}

// Exact reports whether two values that SQL finds equal always have the same binding.
func (t Type) Exact() bool {
	switch t.Name {
	case "bool", "date", "time", "timestamp", "timestamptz", "bytea", "numeric":
		return true
	case "bpchar":
		return t.Modifier >= 0
	}
	return t.Verbatim() || t.Category == 'E'
}

// Comparable reports whether the type is known to have an equality operator and an order.
func (t Type) Comparable() bool {
	switch t.Name {
	case "bpchar", "citext", "float4", "float8", "interval", "inet", "cidr", "macaddr", "jsonb", "name", "oid", "timetz":
		return true
	}
	return t.Exact()
}

// Interchangeable reports whether equal values of the two columns have the same binding.
func Interchangeable(a, b *Column) bool {
	if a.LooseCollation || b.LooseCollation {
		return false
	}
	s, t := a.Type, b.Type
	return s.Integer() && t.Integer() || s.Text() && t.Text() || s.Exact() && s.SQL == t.SQL
}
