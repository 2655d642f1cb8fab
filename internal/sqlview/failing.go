package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"
)

// These give a result for every input.
var (
	totalOperators = []string{"||", "=", "<>", "<", "<=", ">", ">=", "->", "->>"}
	totalFunctions = []string{"concat", "concat_ws", "lower", "upper", "initcap", "btrim", "ltrim", "rtrim", "replace", "translate",
		"left", "right", "length", "md5", "to_char", "extract", "date_part", "date_trunc"}
)

// MayFailEarly reports whether an output may raise an error on rows that the
// query leaves out, as a cast of text to a number does. PostgreSQL would try it
// on them if it moved a condition on that output into the query.
func (s *Skeleton) MayFailEarly(output int) bool {
	// One past the query's own is an Addable.
	return s.filters && output < len(s.Branches[0].Outputs) && slices.ContainsFunc(s.Branches, func(b *Branch) bool {
		origin := b.Outputs[output].Origin
		return origin == nil || origin.Occurrence != Constant && mayFail(origin.node)
	})
}

// MayFailAlone reports whether an expression may raise an error if it is tried on all rows of its tables, and not just on those that the query keeps.
func (s *Skeleton) MayFailAlone(e *Expr) bool {
	return (s.filters || s.omits) && e.Occurrence != Constant && (mayFail(e.node) || slices.ContainsFunc(e.parts, s.MayFailAlone))
}

// dividesSafely reports whether the expression divides by a positive integer.
func dividesSafely(e *pg.A_Expr) bool {
	return (lastText(e.Name) == "%" || lastText(e.Name) == "/") && e.Rexpr.GetAConst().GetIval().GetIval() > 0
}

func mayFail(expression *pg.Node) (may bool) {
	walk(expression, func(n *pg.Node) bool {
		switch v := n.Node.(type) {
		case *pg.Node_TypeCast:
			may = may || v.TypeCast.Arg.GetAConst() == nil && !isText(v.TypeCast.TypeName) && lastText(v.TypeCast.TypeName.Names) != "varchar"
		case *pg.Node_AExpr:
			may = may || !slices.Contains(totalOperators, lastText(v.AExpr.Name)) && !dividesSafely(v.AExpr)
		case *pg.Node_FuncCall:
			may = may || !slices.Contains(totalFunctions, lastText(v.FuncCall.Funcname))
		}
		return !may
	})
	return may
}
