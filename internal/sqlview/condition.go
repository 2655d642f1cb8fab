package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"
)

// span is a range of occurrences. Those of one FROM item are always adjacent.
type span struct{ from, to int }

func (s span) holds(occurrence int) bool { return s.from <= occurrence && occurrence < s.to }

// condition analyses a WHERE or ON clause that drops rows of the filtered occurrences.
func (a *analyzer) condition(n *pg.Node, s *scope, filtered span) {
	switch v := n.GetNode().(type) {
	case nil:
		return
	case *pg.Node_BoolExpr:
		if v.BoolExpr.Boolop == pg.BoolExprType_AND_EXPR {
			for _, conjunct := range v.BoolExpr.Args {
				a.condition(conjunct, s, filtered)
			}
			return
		}
	case *pg.Node_AExpr:
		if v.AExpr.Kind == pg.A_Expr_Kind_AEXPR_OP && isEquals(v.AExpr.Name) {
			a.operator(v.AExpr.Name)
			a.comparedWithToday(v.AExpr, s)
			left, right := a.operands(v.AExpr.Lexpr, s), a.operands(v.AExpr.Rexpr, s)
			if len(left) == len(right) {
				for i := range left {
					a.match(left[i], right[i], Equal, filtered)
				}
			}
			return
		}
	case *pg.Node_SubLink:
		a.subLink(v.SubLink, s, true)
		return
	}
	a.expressions([]*pg.Node{n}, s)
	a.otherMatch(n, s, filtered)
}

// isStar reports whether the node expands to several columns.
func isStar(n *pg.Node) bool {
	steps := slices.Concat(n.GetColumnRef().GetFields(), n.GetAIndirection().GetIndirection())
	return len(steps) > 0 && steps[len(steps)-1].GetAStar() != nil
}

func isEquals(operator []*pg.Node) bool {
	return slices.Equal(texts(operator), []string{"="})
}

// operands reads one side of a comparison, which may be a row of values.
func (a *analyzer) operands(n *pg.Node, s *scope) []field {
	nodes := []*pg.Node{n}
	if r := n.GetRowExpr(); r != nil {
		nodes = r.Args
	}
	fields := make([]field, len(nodes))
	for i, node := range nodes {
		fields[i] = a.value(node, s)
	}
	a.read(fields...)
	if slices.ContainsFunc(nodes, isStar) {
		return nil // The values after it stand elsewhere than they seem to.
	}
	return fields
}

func (a *analyzer) match(left, right field, how Match, filtered span) {
	l, r := left.usable(), right.usable()
	if l == nil || r == nil || l.Occurrence == Constant || r.Occurrence == Constant || l.Occurrence == r.Occurrence {
		return
	}
	if !left.joinsAsOrigin(right) || !right.joinsAsOrigin(left) {
		return
	}
	if filtered.holds(l.Occurrence) {
		a.branch.Edges = append(a.branch.Edges, Edge{l, r, how})
	}
	if filtered.holds(r.Occurrence) {
		a.branch.Edges = append(a.branch.Edges, Edge{r, l, how.reversed()})
	}
}

// subLink analyses a subquery in an expression. As a conjunct, it only has to tell true from the rest.
func (a *analyzer) subLink(link *pg.SubLink, s *scope, conjunct bool) {
	var tested []field
	if link.Testexpr != nil {
		tested = a.operands(link.Testexpr, s)
		a.operator(link.OperName)
	}
	start := len(a.branch.Occurrences)
	result := a.query(link.Subselect.GetSelectStmt(), s)
	inside := span{start, len(a.branch.Occurrences)}

	exists, anyRow := link.SubLinkType == pg.SubLinkType_EXISTS_SUBLINK, link.SubLinkType == pg.SubLinkType_ANY_SUBLINK
	if !exists {
		a.read(result.fields...)
	}
	if !conjunct || !exists && !anyRow {
		a.skeleton.Monotone = false
	}

	in := anyRow && (len(link.OperName) == 0 || isEquals(link.OperName))
	notIn := link.SubLinkType == pg.SubLinkType_ALL_SUBLINK && slices.Equal(texts(link.OperName), []string{"<>"})
	if !in && !notIn || result.open || len(tested) != len(result.fields) {
		return
	}
	for i, inner := range result.fields {
		// Elsewhere than in a plain IN, a NULL on either side affects rows that it does not equal.
		if in && conjunct || inner.neverNull() && tested[i].neverNull() {
			a.match(inner, tested[i], Equal, inside)
		}
	}
}
