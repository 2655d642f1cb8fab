package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// merge notes that DISTINCT, GROUP BY or a set operation keeps one of several equal rows.
//
// Where equal values can be told apart, as citext's can, deleting one row brings
// out the value of another, and no walk from the deleted row leads there.
func (a *analyzer) merge(r row) row {
	a.skeleton.Merges = true
	a.read(r.fields...)
	return r.with(func(f *field) {
		if e := f.Source(); e != nil && e.Column == nil && mayHideLooseValue(e) {
			f.Output = Output{}
		}
		f.Merged = true
	})
}

// identical reports whether no expression can tell equal values of the column apart.
func identical(c *schema.Column) bool {
	return c != nil && c.Type.Exact() && !c.LooseCollation && (c.Type.Name != "numeric" || c.Type.Modifier >= 0)
}

var exactCasts = []string{"text", "varchar", "int2", "int4", "int8", "bool", "uuid", "date", "time", "timestamp", "timestamptz"}

// mayHideLooseValue reports whether the expression, or a part of it that rows are grouped by, may be only loosely equal.
func mayHideLooseValue(e *Expr) bool {
	loose := slices.ContainsFunc(e.Inputs, func(c *schema.Column) bool { return !identical(c) }) || slices.ContainsFunc(e.parts, mayHideLooseValue)
	walk(e.node, func(n *pg.Node) bool {
		if cast := n.GetTypeCast(); cast != nil && cast.Arg.GetAConst() == nil {
			loose = loose || !slices.Contains(exactCasts, lastText(cast.TypeName.Names))
		}
		loose = loose || n.GetCollateClause() != nil
		return !loose
	})
	return loose
}

// joinsAsOrigin reports whether comparing f's origin with other gives what comparing f does.
func (f field) joinsAsOrigin(other field) bool {
	c, d := f.Origin.Column, other.Origin.Column
	switch {
	case c == nil:
		return true
	case f.Merged && (c.LooseCollation || !c.Type.Exact()):
		return sameType(f, other) // Another type's equality may tell the merged values apart.
	case f.retyped && c.Type.Text():
		return d != nil && d.Type.Text() // Against char(n), varchar ignores trailing spaces and text does not.
	}
	return true
}
