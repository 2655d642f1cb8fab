package sqlview

import (
	"fmt"
	"slices"

	pg "github.com/sqlc-dev/oliphant"
)

// Match is the condition that an edge stands for. Only Equal says that the two ends have one value.
type Match int

const (
	// Equal is From = To.
	Equal Match = iota
	// NotDistinct is From IS NOT DISTINCT FROM To.
	NotDistinct
	// Element is From = ANY (To), and Holder is To = ANY (From).
	Element
	Holder
)

func (m Match) reversed() Match {
	return [...]Match{Equal: Equal, NotDistinct: NotDistinct, Element: Holder, Holder: Element}[m]
}

// Text returns the edge's condition as people write it, given its ends.
func (e Edge) Text(from, to string) string {
	return fmt.Sprintf([...]string{Equal: "%s = %s", NotDistinct: "%s IS NOT DISTINCT FROM %s", Element: "%s = ANY (%s)", Holder: "%[2]s = ANY (%[1]s)"}[e.Match], from, to)
}

// SQL returns the same condition in a form that an index can serve, where there is one.
func (e Edge) SQL(from, to string) string {
	c, d := e.From.Column, e.To.Column
	switch {
	case e.Match == Holder:
		return Edge{e.To, e.From, Element}.SQL(to, from)
	case e.Match == Equal:
		return from + " " + e.Equals() + " " + to
	case c == nil || d == nil:
	case e.Match == NotDistinct && c.Type.Comparable() && d.Type.Comparable():
		return fmt.Sprintf("(%[1]s = %[2]s OR %[1]s IS NULL AND %[2]s IS NULL)", from, to)
	case e.Match == Element && c.Type.Verbatim() && d.Type.Name == "_"+c.Type.Name && c.Collation+d.Collation == "":
		return fmt.Sprintf("%[1]s = ANY (%[2]s) AND %[2]s @> ARRAY[%[1]s::%[3]s]", from, to, c.Type.BareSQL)
	}
	return e.Text(from, to)
}

// otherMatch adds the edges of a conjunct that is no equality but ties two rows all the same. The caller reads its columns.
func (a *analyzer) otherMatch(n *pg.Node, s *scope, filtered span) {
	e := n.GetAExpr()
	kind := e.GetKind()
	if not := n.GetBoolExpr(); not.GetBoolop() == pg.BoolExprType_NOT_EXPR && not.Args[0].GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_DISTINCT {
		e, kind = not.Args[0].GetAExpr(), pg.A_Expr_Kind_AEXPR_NOT_DISTINCT // View definitions spell it so.
	}
	if kind != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT && kind != pg.A_Expr_Kind_AEXPR_OP_ANY || !isEquals(e.Name) ||
		slices.ContainsFunc([]*pg.Node{e.Lexpr, e.Rexpr}, func(n *pg.Node) bool { return n.GetRowExpr() != nil || isStar(n) || hasSubquery(n) }) {
		return
	}
	left, right := a.value(e.Lexpr, s), a.value(e.Rexpr, s)
	if kind == pg.A_Expr_Kind_AEXPR_OP_ANY {
		a.match(left, right, Element, filtered)
	} else if !left.optional && !right.optional { // An outer join's NULL matches too, and has no row behind it.
		a.match(left, right, NotDistinct, filtered)
	}
}

func hasSubquery(expression *pg.Node) (has bool) {
	walk(expression, func(n *pg.Node) bool {
		has = has || n.GetSelectStmt() != nil
		return !has
	})
	return has
}

// Equalities returns the branch with only its Equal edges.
func (b *Branch) Equalities() *Branch {
	only := *b
	only.Edges = slices.DeleteFunc(slices.Clone(b.Edges), func(e Edge) bool { return e.Match != Equal })
	return &only
}
