package sqlview

import (
	pg "github.com/sqlc-dev/oliphant"
)

// setOperation analyses one arm of a UNION, INTERSECT or EXCEPT. A row of any
// arm affects only result rows that equal it, so every arm is a possible origin.
func (a *analyzer) setOperation(stmt *pg.SelectStmt, s *scope) row {
	a.skeleton.Merges = true
	arms, merges := a.arms(stmt)
	var result row
	if a.allArms {
		for i, arm := range arms {
			if r := a.hide(a.query(arm, s)); i == 0 {
				result = r
			}
		}
	} else {
		result = a.oneArm(arms, s)
	}
	if merges {
		result = a.merge(result).with(func(f *field) {
			if f.Converted && a.collates {
				f.Output = Output{} // Another arm's collation may decide what is equal.
			}
		})
	}
	a.expressions(stmt.SortClause, s.inner(namespace{row: row{open: true}}))
	return result
}

// arms flattens nested set operations. Only UNION ALL merges no rows.
func (a *analyzer) arms(stmt *pg.SelectStmt) (arms []*pg.SelectStmt, merges bool) {
	if stmt.Op != pg.SetOperation_SETOP_UNION {
		a.skeleton.Monotone, a.skeleton.omits = false, true
	}
	merges = stmt.Op != pg.SetOperation_SETOP_UNION || !stmt.All
	for _, side := range []*pg.SelectStmt{stmt.Larg, stmt.Rarg} {
		if side.Larg != nil && side.WithClause == nil && side.LimitCount == nil && side.LimitOffset == nil {
			inner, innerMerges := a.arms(side)
			arms, merges = append(arms, inner...), merges || innerMerges
		} else {
			arms = append(arms, side)
		}
	}
	return arms, merges
}

func (a *analyzer) oneArm(arms []*pg.SelectStmt, s *scope) row {
	result := a.query(arms[a.choose(len(arms))], s)
	a.read(result.fields...)
	shapes := a.shapes(arms, s)
	for _, shape := range shapes {
		if shape.open || len(shape.fields) != len(result.fields) {
			return a.hide(shapes[0])
		}
	}
	result = result.with(func(*field) {})
	for i := range result.fields {
		f := &result.fields[i]
		f.name = shapes[0].fields[i].name
		if f.Converted {
			f.Output = Output{}
		}
		padded := false
		for _, shape := range shapes {
			other := shape.fields[i]
			f.optional = f.optional || !other.neverNull()
			if f.Converted = f.Converted || !sameType(*f, other); !f.Converted {
				f.retype(other)
			}
			padded = padded || other.Origin != nil && other.Origin.Column != nil && other.Origin.Column.Type.Name == "bpchar"
		}
		// Arms convert two at a time, and a value that passes through char(n) loses its trailing spaces.
		if f.Converted && padded && len(arms) > 2 {
			f.Output = Output{}
		}
	}
	return result
}

// shapes finds the names and types of every arm, and keeps none of their tables or edges.
func (a *analyzer) shapes(arms []*pg.SelectStmt, s *scope) []row {
	before, steps := *a.branch, a.steps
	a.allArms = true
	shapes := make([]row, len(arms))
	for i, arm := range arms {
		shapes[i] = a.query(arm, s).with(func(f *field) {
			if f.Origin != nil {
				f.Origin = &Expr{Occurrence: Constant, Column: f.Origin.Column}
			}
		})
		*a.branch = before
	}
	a.allArms, a.steps = false, steps
	return shapes
}

// retype gives f a type in common with other, for which sameType holds.
func (f *field) retype(other field) {
	f.retyped = f.retyped || other.retyped || f.Origin.Column.Type.Name != other.Origin.Column.Type.Name
}

// sameType reports whether a set operation leaves both values as they are, and compares them alike.
func sameType(f, g field) bool {
	if f.usable() == nil || g.usable() == nil || f.Origin.Column == nil || g.Origin.Column == nil {
		return false
	}
	c, d := f.Origin.Column, g.Origin.Column
	return c.Collation == d.Collation && (c.Type.SQL == d.Type.SQL || c.Type.Text() && d.Type.Text() || c.Type.Integer() && d.Type.Integer())
}
