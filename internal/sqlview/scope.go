package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"
)

// field is a column of a FROM item or of a subquery's result.
type field struct {
	name string
	// id tells the columns of FROM items apart. It is 0 for an expression.
	id int
	Output
	// optional says that an outer join may make the value NULL.
	optional bool
	// retyped says that the value is its origin's, but perhaps as a sibling type: bigint for integer, text for varchar.
	retyped bool
}

// usable returns the origin if it may stand in for the field inside an expression.
func (f field) usable() *Expr {
	if f.Converted {
		return nil
	}
	return f.Origin
}

func (f field) neverNull() bool {
	return f.usable() != nil && f.Origin.Column != nil && f.Origin.Column.NotNull && !f.optional
}

// row is a list of fields. An open row has more columns, at unknown places and
// with unknown names, as the result of a function has.
type row struct {
	fields []field
	open   bool
}

func (r row) with(change func(*field)) row {
	r.fields = slices.Clone(r.fields)
	for i := range r.fields {
		change(&r.fields[i])
	}
	return r
}

func (r row) find(name string) (field, bool) {
	i := slices.IndexFunc(r.fields, func(f field) bool { return f.name == name })
	if i < 0 {
		return field{}, false
	}
	return r.fields[i], true
}

// hasUnknownNames reports whether the row may hold a name that find misses.
func (r row) hasUnknownNames() bool {
	_, unnamed := r.find("")
	return r.open || unnamed
}

func (r row) append(other row) row {
	return row{slices.Concat(r.fields, other.fields), r.open || other.open}
}

// namedRow is a FROM item as qualified names see it.
type namedRow struct {
	schema, name string
	row
}

// namespace is what FROM items offer: the row that * expands to, and the named ones.
type namespace struct {
	row
	named []namedRow
}

func (n namespace) append(other namespace) namespace {
	return namespace{n.row.append(other.row), slices.Concat(n.named, other.named)}
}

func (n namespace) madeOptional() namespace {
	optional := func(f *field) { f.optional = true }
	result := namespace{row: n.with(optional)}
	for _, item := range n.named {
		result.named = append(result.named, namedRow{item.schema, item.name, item.with(optional)})
	}
	return result
}

// scope is one level of name resolution.
type scope struct {
	outer *scope
	namespace
	ctes map[string]*cte
}

type cte struct {
	definition *pg.CommonTableExpr
	scope      *scope
	// expanding is set while its body is analysed, when a reference to it is a recursion.
	expanding, recursed bool
}

func (s *scope) inner(n namespace) *scope {
	return &scope{outer: s, namespace: n}
}

func (s *scope) cte(name string) *cte {
	for ; s != nil; s = s.outer {
		if c := s.ctes[name]; c != nil {
			return c
		}
	}
	return nil
}

// table finds a FROM item by its name, which may be qualified.
func (s *scope) table(parts []string) (row, bool) {
	name := parts[len(parts)-1]
	for ; s != nil; s = s.outer {
		for _, item := range s.named {
			if item.name == name && (len(parts) == 1 || item.schema == parts[len(parts)-2]) {
				return item.row, true
			}
		}
	}
	return row{}, false
}

// column resolves a column reference. If an inner row might hold the name, it
// is not certain: the field is then one that the name may also mean, or empty.
func (s *scope) column(parts []string) (f field, found, certain bool) {
	name := parts[len(parts)-1]
	if len(parts) > 1 {
		r, _ := s.table(parts[:len(parts)-1])
		f, found = r.find(name)
		return f, found || r.open, found
	}
	certain = true
	for ; s != nil; s = s.outer {
		if f, found = s.find(name); found {
			return f, true, certain
		}
		certain = certain && !s.hasUnknownNames()
	}
	return field{}, !certain, false
}
