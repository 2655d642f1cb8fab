package sqlview

import (
	"fmt"
	"slices"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// fromItem analyses one item of a FROM clause. A lateral item also sees the items before it.
func (a *analyzer) fromItem(n *pg.Node, outer *scope, before namespace) namespace {
	switch v := n.Node.(type) {
	case *pg.Node_RangeVar:
		return a.rangeVar(v.RangeVar, outer)
	case *pg.Node_JoinExpr:
		return a.join(v.JoinExpr, outer, before)
	case *pg.Node_RangeSubselect:
		if v.RangeSubselect.Lateral {
			outer = outer.inner(before)
		}
		return a.aliased(namedRow{row: a.query(v.RangeSubselect.Subquery.GetSelectStmt(), outer)}, v.RangeSubselect.Alias)
	case *pg.Node_RangeTableSample:
		a.untraceable("TABLESAMPLE")
		return a.fromItem(v.RangeTableSample.Relation, outer, before)
	}
	// A function, XMLTABLE or JSON_TABLE: its columns are unknown.
	a.expressions([]*pg.Node{n}, outer.inner(before))
	item := namedRow{row: row{open: true}}
	if functions := n.GetRangeFunction().GetFunctions(); len(functions) > 0 {
		item.name = impliedName(functions[0].GetList().GetItems()[0])
	}
	for _, alias := range []*pg.Alias{n.GetRangeFunction().GetAlias(), n.GetRangeTableFunc().GetAlias(), n.GetJsonTable().GetAlias()} {
		if alias != nil {
			return a.aliased(item, alias)
		}
	}
	return a.aliased(item, nil)
}

func (a *analyzer) aliased(item namedRow, alias *pg.Alias) namespace {
	if alias != nil {
		item = namedRow{name: alias.Aliasname, row: a.rename(item.row, alias.Colnames)}
	}
	item.row = item.with(func(f *field) {
		a.fields++
		f.id = a.fields
	})
	return namespace{item.row, []namedRow{item}}
}

func (a *analyzer) rangeVar(v *pg.RangeVar, s *scope) namespace {
	if c := s.cte(v.Relname); c != nil && v.Schemaname == "" {
		return a.aliased(namedRow{name: v.Relname, row: a.expandCTE(c)}, v.Alias)
	}
	name := schema.Name{Schema: v.Schemaname, Name: v.Relname}
	relation, err := a.catalog.Relation(name)
	if err == nil && relation == nil {
		err = fmt.Errorf("there is no table %s", name)
	}
	if err != nil {
		a.fail(err)
		return namespace{}
	}
	item := namedRow{schema: relation.Name.Schema, name: v.Relname}
	if relation.Kind == schema.View {
		item.row = a.expandView(relation)
	} else {
		item.row = a.occurrence(relation)
		a.skeleton.omits = a.skeleton.omits || !v.Inh && len(relation.Descendants) > 0
	}
	return a.aliased(item, v.Alias)
}

func (a *analyzer) occurrence(table *schema.Relation) row {
	for _, store := range table.Stores() {
		switch {
		case store.Kind == schema.MaterializedView:
			a.untraceable("materialized view " + store.Name.String())
		case store.Kind == schema.ForeignTable:
			a.untraceable("foreign table " + store.Name.String())
		case !store.Logged:
			a.untraceable("unlogged or system table " + store.Name.String())
		}
	}
	index := len(a.branch.Occurrences)
	a.branch.Occurrences = append(a.branch.Occurrences, &Occurrence{Table: table, Reads: map[*schema.Column]bool{}})
	var r row
	for _, c := range table.Columns {
		a.collates = a.collates || c.LooseCollation
		r.fields = append(r.fields, field{name: c.Name, Output: Output{Origin: ColumnExpr(index, c)}})
	}
	return r
}

func (a *analyzer) expandView(view *schema.Relation) row {
	if !slices.Contains(a.skeleton.Views, view) {
		a.skeleton.Views = append(a.skeleton.Views, view)
	}
	q, err := Parse(view.Definition)
	if err != nil {
		a.fail(fmt.Errorf("view %s: %w", view.Name, err))
		return row{open: true}
	}
	r := a.query(q.stmt, nil).with(func(*field) {})
	if r.open || len(r.fields) != len(view.Columns) {
		a.hide(r)
		r = row{fields: make([]field, len(view.Columns))}
	}
	for i, c := range view.Columns {
		r.fields[i].name = c.Name
	}
	return r
}

func (a *analyzer) expandCTE(c *cte) row {
	if c.expanding {
		c.recursed = true
		return row{open: true}
	}
	c.expanding = true
	r := a.query(c.definition.Ctequery.GetSelectStmt(), c.scope)
	c.expanding = false
	if c.recursed {
		a.skeleton.Monotone = false
		r = a.hide(r)
		r.open = r.open || c.definition.SearchClause != nil || c.definition.CycleClause != nil
	}
	return a.rename(r, c.definition.Aliascolnames)
}

func (a *analyzer) join(j *pg.JoinExpr, outer *scope, before namespace) namespace {
	start := len(a.branch.Occurrences)
	left := a.fromItem(j.Larg, outer, before)
	middle := len(a.branch.Occurrences)
	right := a.fromItem(j.Rarg, outer, before.append(left))
	end := len(a.branch.Occurrences)

	a.skeleton.filters = true
	filtered, firstEdge := span{start, end}, len(a.branch.Edges)
	a.condition(j.Quals, outer.inner(left.append(right)), filtered)

	using := texts(j.UsingClause)
	if j.IsNatural {
		using = a.commonColumns(left.row, right.row)
	}
	var merged row
	for _, name := range using {
		l, _ := left.find(name)
		r, _ := right.find(name)
		a.read(l, r)
		a.match(l, r, Equal, filtered)
		merged.fields = append(merged.fields, mergedField(name, l, r, j.Jointype))
	}

	// The condition drops rows only of a side that is not preserved.
	if j.Jointype == pg.JoinType_JOIN_LEFT || j.Jointype == pg.JoinType_JOIN_FULL {
		a.branch.setAsideUnmatched(firstEdge, span{start, middle}, span{middle, end})
		right, a.skeleton.Monotone = right.madeOptional(), false
	}
	if j.Jointype == pg.JoinType_JOIN_RIGHT || j.Jointype == pg.JoinType_JOIN_FULL {
		a.branch.setAsideUnmatched(firstEdge, span{middle, end}, span{start, middle})
		left, a.skeleton.Monotone = left.madeOptional(), false
	}
	both := left.append(right)
	both.fields = slices.DeleteFunc(both.fields, func(f field) bool { return slices.Contains(using, f.name) })
	both.row = merged.append(both.row)
	if j.IsNatural && both.hasUnknownNames() {
		both.row = a.hide(both.row)
	}
	if j.JoinUsingAlias != nil {
		both.named = append(both.named, namedRow{name: j.JoinUsingAlias.Aliasname, row: merged})
	}
	if j.Alias != nil {
		return a.aliased(namedRow{row: both.row}, j.Alias)
	}
	return both
}

func (a *analyzer) commonColumns(left, right row) []string {
	// Columns with names unknown to us may join too.
	a.read(left.append(right).fields...)
	var common []string
	for _, f := range left.fields {
		if _, ok := right.find(f.name); ok && f.name != "" {
			common = append(common, f.name)
		}
	}
	return common
}

// mergedField is the one column that USING leaves of two.
func mergedField(name string, left, right field, kind pg.JoinType) field {
	if kind == pg.JoinType_JOIN_FULL || !sameType(left, right) {
		return field{name: name}
	}
	kept, other := left, right
	if kind == pg.JoinType_JOIN_RIGHT {
		kept, other = right, left
	}
	// An inner join keeps the side that needs no conversion, whose value may be only loosely equal.
	if kept.retype(other); kind == pg.JoinType_JOIN_INNER && kept.retyped && kept.Origin.Column.LooseCollation {
		return field{name: name}
	}
	return kept
}
