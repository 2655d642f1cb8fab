package sqlview

import (
	"fmt"
	"slices"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Analyze returns the skeleton of a query that PostgreSQL accepts and that has this many columns.
//
// It goes through the query once for each branch, picking one arm of every set operation.
func Analyze(q Query, columns int, catalog schema.Catalog) (*Skeleton, error) {
	a := &analyzer{catalog: catalog, skeleton: &Skeleton{Monotone: true}, outermost: q.stmt}
	for {
		if len(a.skeleton.Branches) == maxBranches {
			a.skeleton.Branches, a.allArms, a.choices = nil, true, nil
			a.skeleton.Monotone = false // Narrow marks would take the equalities of every arm to hold at once.
		}
		a.branch, a.choicesMade, a.steps = &Branch{}, 0, 0
		result := a.query(q.stmt, nil)
		if a.err != nil {
			return nil, a.err
		}
		if result.open || len(result.fields) != columns {
			a.hide(result)
			result = row{fields: make([]field, columns)}
		}
		for _, f := range result.fields {
			a.branch.Outputs = append(a.branch.Outputs, f.Output)
		}
		a.skeleton.Branches = append(a.skeleton.Branches, a.branch)
		if !a.nextChoices() {
			return a.skeleton, nil
		}
	}
}

type analyzer struct {
	catalog  schema.Catalog
	skeleton *Skeleton
	branch   *Branch
	err      error
	// outermost is the query's own statement.
	outermost *pg.SelectStmt

	choices     []choice
	choicesMade int
	// allArms puts every arm of a set operation in the branch, with opaque outputs.
	allArms      bool
	depth, steps int
	// fields counts the ids given out.
	fields int
	// collates says that a collation met so far may be a loose one.
	collates bool
	// inBlock collects what the expressions of the current SELECT hold.
	inBlock *blockFacts
}

type blockFacts struct{ windows []*pg.WindowDef }

func (b *blockFacts) note(window *pg.WindowDef) {
	if window != nil {
		b.windows = append(b.windows, window)
	}
}

type choice struct{ arm, arms int }

func (a *analyzer) choose(arms int) int {
	if a.choicesMade == len(a.choices) {
		a.choices = append(a.choices, choice{0, arms})
	}
	a.choicesMade++
	return a.choices[a.choicesMade-1].arm
}

func (a *analyzer) nextChoices() bool {
	for len(a.choices) > 0 {
		last := &a.choices[len(a.choices)-1]
		if last.arm++; last.arm < last.arms {
			return true
		}
		a.choices = a.choices[:len(a.choices)-1]
	}
	return false
}

func (a *analyzer) fail(err error) {
	if a.err == nil {
		a.err = err
	}
}

func (a *analyzer) untraceable(what string) {
	if !slices.Contains(a.skeleton.Untraceable, what) {
		a.skeleton.Untraceable = append(a.skeleton.Untraceable, what)
	}
}

// read records that the fields affect the result.
func (a *analyzer) read(fields ...field) {
	for _, f := range fields {
		if f.Origin != nil {
			for _, c := range f.Origin.Inputs {
				a.branch.Occurrences[f.Origin.Occurrence].Reads[c] = true
			}
		}
	}
}

// hide forgets where a row's values come from. What is hidden counts as read.
func (a *analyzer) hide(r row) row {
	a.read(r.fields...)
	return r.with(func(f *field) { f.Output = Output{} })
}

// rename applies a list of column aliases, which go by position.
func (a *analyzer) rename(r row, aliases []*pg.Node) row {
	if len(aliases) == 0 {
		return r
	}
	if r.open || len(aliases) > len(r.fields) {
		a.hide(r)
		r = row{fields: make([]field, len(aliases)), open: true}
	}
	r.fields = slices.Clone(r.fields)
	for i, name := range texts(aliases) {
		r.fields[i].name = name
	}
	return r
}

func (a *analyzer) query(stmt *pg.SelectStmt, outer *scope) row {
	a.depth++
	a.steps++
	defer func() { a.depth-- }()
	switch {
	case stmt == nil:
		a.fail(fmt.Errorf("the query may hold only SELECT statements"))
	case a.depth > MaxNesting:
		a.fail(fmt.Errorf("queries and views are nested more than %d deep, which is the limit", MaxNesting))
	case len(a.branch.Occurrences) > MaxOccurrences || a.steps > 20*MaxOccurrences:
		a.fail(fmt.Errorf("with its views and CTEs expanded, the query reads more than %d tables, which is the limit", MaxOccurrences))
	}
	if a.err != nil {
		return row{open: true}
	}

	enclosing := a.inBlock
	a.inBlock = &blockFacts{}
	defer func() { a.inBlock = enclosing }()

	s := withCTEs(stmt.WithClause, outer)
	var result row
	switch {
	case stmt.Larg != nil:
		result = a.setOperation(stmt, s)
	case len(stmt.ValuesLists) > 0:
		a.expressions(stmt.ValuesLists, s)
		for i := range stmt.ValuesLists[0].GetList().GetItems() {
			result.fields = append(result.fields, field{name: fmt.Sprint("column", i+1)})
		}
	default:
		result = a.block(stmt, s)
	}
	a.expressions([]*pg.Node{stmt.LimitCount, stmt.LimitOffset}, s)

	// In these, one row decides whether or how another comes out, whatever joins them.
	if stmt.LimitCount != nil || stmt.LimitOffset != nil || hasGroupingSets(stmt) {
		a.skeleton.Monotone = false
		return a.hide(result)
	}
	return result
}

func hasGroupingSets(stmt *pg.SelectStmt) bool {
	return slices.ContainsFunc(stmt.GroupClause, func(n *pg.Node) bool { return n.GetGroupingSet() != nil })
}

func withCTEs(with *pg.WithClause, outer *scope) *scope {
	s := outer
	shared := &scope{outer: outer, ctes: map[string]*cte{}}
	for _, node := range with.GetCtes() {
		definition := node.GetCommonTableExpr()
		if with.Recursive {
			shared.ctes[definition.Ctename] = &cte{definition: definition, scope: shared}
			s = shared
		} else {
			s = &scope{outer: s, ctes: map[string]*cte{definition.Ctename: {definition: definition, scope: s}}}
		}
	}
	return s
}

func (a *analyzer) block(stmt *pg.SelectStmt, outer *scope) row {
	first := len(a.branch.Occurrences)
	var from namespace
	for _, item := range stmt.FromClause {
		from = from.append(a.fromItem(item, outer, from))
	}
	s := outer.inner(from)
	a.skeleton.omits = a.skeleton.omits || len(stmt.FromClause) > 1
	a.skeleton.filters = a.skeleton.filters || stmt.WhereClause != nil || stmt.HavingClause != nil
	a.condition(stmt.WhereClause, s, span{first, len(a.branch.Occurrences)})

	var result row
	var written []*pg.Node
	for _, node := range stmt.TargetList {
		outputs, value := a.target(node.GetResTarget(), s), node.GetResTarget().Val
		if isStar(value) {
			value = nil
		}
		result, written = result.append(outputs), append(written, slices.Repeat([]*pg.Node{value}, len(outputs.fields))...)
	}
	a.expressions(slices.Concat(stmt.WindowClause, []*pg.Node{stmt.HavingClause}), s)

	if stmt == a.outermost {
		a.branch.Addable = addable(stmt, from, result)
	}

	// These clauses may name an output, by its name or its number.
	byOutput := slices.Concat(stmt.GroupClause, stmt.SortClause, stmt.DistinctClause)
	if len(byOutput) > 0 {
		a.read(result.fields...)
		outputs := a.hide(result)
		a.expressions(byOutput, outer.inner(namespace{row: outputs}).inner(from))
	}
	if len(stmt.GroupClause) > 0 || stmt.HavingClause != nil {
		a.skeleton.Monotone = false
	}
	if hasDistinctOn(stmt) || len(a.inBlock.windows) > 0 {
		return a.amongPeers(stmt, s, result, written)
	}
	if len(stmt.GroupClause) > 0 || len(stmt.DistinctClause) > 0 {
		return a.merge(result)
	}
	return result
}

func (a *analyzer) target(t *pg.ResTarget, s *scope) row {
	if ref := t.Val.GetColumnRef(); ref != nil && lastText(ref.Fields) == "" {
		if len(ref.Fields) == 1 {
			return s.row
		}
		r, _ := s.table(texts(ref.Fields[:len(ref.Fields)-1]))
		return r
	}
	f := a.value(t.Val, s)
	if isStar(t.Val) {
		a.read(f)
		return row{open: true}
	}
	if f.name = t.Name; f.name == "" {
		f.name = impliedName(t.Val)
	}
	return row{fields: []field{f}}
}

// impliedName is the name that PostgreSQL gives an output with no alias. A name
// that is missed here leaves a reference unresolved, which is handled as unknown.
func impliedName(n *pg.Node) string {
	switch v := n.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return lastText(v.ColumnRef.Fields)
	case *pg.Node_FuncCall:
		return lastText(v.FuncCall.Funcname)
	case *pg.Node_CoalesceExpr:
		return "coalesce"
	case *pg.Node_CollateClause:
		return impliedName(v.CollateClause.Arg)
	case *pg.Node_CaseExpr:
		return impliedName(v.CaseExpr.Defresult)
	case *pg.Node_TypeCast:
		return impliedName(v.TypeCast.Arg)
	case *pg.Node_AIndirection:
		if name := lastText(v.AIndirection.Indirection); name != "" {
			return name
		}
		return impliedName(v.AIndirection.Arg)
	case *pg.Node_SubLink:
		if targets := v.SubLink.Subselect.GetSelectStmt().GetTargetList(); v.SubLink.SubLinkType == pg.SubLinkType_EXPR_SUBLINK && len(targets) > 0 {
			if t := targets[0].GetResTarget(); t.Name != "" {
				return t.Name
			}
			return impliedName(targets[0].GetResTarget().Val)
		}
	}
	return ""
}
