package sqlview

import (
	pg "github.com/pganalyze/pg_query_go/v6"
)

// setOperation analyses one arm of a UNION, INTERSECT or EXCEPT. A row of any
// arm affects only result rows that equal it, so every arm is a possible origin.
func (a *analyzer) setOperation(stmt *pg.SelectStmt, s *scope) row {
	a.skeleton.Merges = true
	arms := a.arms(stmt)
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
	a.expressions(stmt.SortClause, s.inner(namespace{row: row{open: true}}))
	return result
}

func (a *analyzer) arms(stmt *pg.SelectStmt) []*pg.SelectStmt {
	if stmt.Op != pg.SetOperation_SETOP_UNION {
		a.skeleton.Monotone = false
	}
	var arms []*pg.SelectStmt
	for _, side := range []*pg.SelectStmt{stmt.Larg, stmt.Rarg} {
		if side.Larg != nil && side.WithClause == nil && side.LimitCount == nil && side.LimitOffset == nil {
			arms = append(arms, a.arms(side)...)
		} else {
			arms = append(arms, side)
		}
	}
	return arms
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
		for _, shape := range shapes {
			other := shape.fields[i]
			f.optional = f.optional || !other.neverNull()
			f.Converted = f.Converted || !sameType(*f, other)
		}
	}
	return result
}

// shapes finds the names and types of every arm, and keeps none of their tables or edges.
func (a *analyzer) shapes(arms []*pg.SelectStmt, s *scope) []row {
	occurrences, edges, steps := len(a.branch.Occurrences), len(a.branch.Edges), a.steps
	a.allArms = true
	shapes := make([]row, len(arms))
	for i, arm := range arms {
		shapes[i] = a.query(arm, s).with(func(f *field) {
			if f.Origin != nil {
				f.Origin = &Expr{Occurrence: Constant, Column: f.Origin.Column}
			}
		})
		a.branch.Occurrences, a.branch.Edges = a.branch.Occurrences[:occurrences], a.branch.Edges[:edges]
	}
	a.allArms, a.steps = false, steps
	return shapes
}

// sameType reports whether a set operation leaves both values as they are, and compares them alike.
func sameType(f, g field) bool {
	if f.usable() == nil || g.usable() == nil || f.Origin.Column == nil || g.Origin.Column == nil {
		return false
	}
	c, d := f.Origin.Column, g.Origin.Column
	return c.Collation == d.Collation && (c.Type.SQL == d.Type.SQL || c.Type.Text() && d.Type.Text() || c.Type.Integer() && d.Type.Integer())
}
