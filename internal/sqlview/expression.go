package sqlview

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// value analyses an expression and traces it to one row if it can. A plain
// column does not count as read until something uses it; all else does.
func (a *analyzer) value(n *pg.Node, s *scope) field {
	if ref := n.GetColumnRef(); ref != nil {
		return a.reference(ref, s)
	}
	if !a.expressions([]*pg.Node{n}, s) {
		return field{}
	}
	if f := a.substitute(n, s); f.Origin != nil {
		return f
	}
	return a.compose(n, s)
}

// reference resolves a column reference. Unless that is certain, it reads all that the name might mean.
func (a *analyzer) reference(ref *pg.ColumnRef, s *scope) field {
	parts := texts(ref.Fields)
	whole := parts
	if parts[len(parts)-1] == "" {
		whole = parts[:len(parts)-1]
	} else if f, found, certain := s.column(parts); certain {
		return f
	} else if found {
		a.read(f)
		if r, ok := s.table(parts); ok {
			a.read(r.fields...)
		}
		return field{}
	}
	if len(whole) > 0 {
		if r, ok := s.table(whole); ok {
			a.read(r.fields...)
			return field{}
		}
	}
	// A system column, a function in attribute notation, or an output whose implied name we missed.
	for level := s; level != nil; level = level.outer {
		a.read(level.fields...)
		if _, unnamed := level.find(""); unnamed {
			return field{}
		}
	}
	a.untraceable("column " + strings.Join(parts, "."))
	return field{}
}

var relativeTime = regexp.MustCompile(`(?i)^\s*(now|today|tomorrow|yesterday)\b`)

// readAsTime reports whether the node is a string such as 'today', given that PostgreSQL may read it as a time.
func (a *analyzer) readAsTime(n *pg.Node) bool {
	text := n.GetAConst().GetSval().GetSval()
	if !relativeTime.MatchString(text) {
		return false
	}
	a.untraceable("volatile value '" + text + "'")
	return true
}

// comparedWithToday finds such a string with no cast. It takes the type of the other operand.
func (a *analyzer) comparedWithToday(e *pg.A_Expr, s *scope) (found bool) {
	const dateTime = 'D'
	operands := append([]*pg.Node{e.Lexpr, e.Rexpr}, e.Rexpr.GetList().GetItems()...)
	for _, n := range operands {
		if ref := n.GetColumnRef(); ref != nil {
			if f, _, _ := s.column(texts(ref.Fields)); f.Origin != nil && f.Origin.Column != nil && f.Origin.Column.Type.Category != dateTime {
				return false
			}
		}
	}
	return lastText(e.Name) != "||" && slices.ContainsFunc(operands, a.readAsTime)
}

func namesTime(name []*pg.Node) bool {
	return lastText(name) == "date" || strings.HasPrefix(lastText(name), "time")
}

// expressions reads all that the nodes use, and reports whether they are pure functions of one row.
func (a *analyzer) expressions(nodes []*pg.Node, s *scope) (pure bool) {
	pure = true
	visit := func(n *pg.Node) bool {
		switch v := n.Node.(type) {
		case *pg.Node_ColumnRef:
			a.read(a.reference(v.ColumnRef, s))
			return false
		case *pg.Node_SubLink:
			a.subLink(v.SubLink, s, false)
			pure = false
			return false
		case *pg.Node_FuncCall:
			pure = a.function(v.FuncCall) && pure
			if namesTime(v.FuncCall.Funcname) && slices.ContainsFunc(v.FuncCall.Args, a.readAsTime) {
				pure = false
			}
		case *pg.Node_AExpr:
			pure = a.operator(v.AExpr.Name) && pure
			pure = !a.comparedWithToday(v.AExpr, s) && pure
		case *pg.Node_CollateClause:
			a.collates = true
		case *pg.Node_SqlvalueFunction:
			a.untraceable("volatile function " + strings.ToLower(strings.TrimPrefix(v.SqlvalueFunction.Op.String(), "SVFOP_")))
			pure = false
		case *pg.Node_TypeCast:
			if namesTime(v.TypeCast.TypeName.Names) && a.readAsTime(v.TypeCast.Arg) {
				pure = false
			}
		case *pg.Node_GroupingFunc, *pg.Node_JsonArrayAgg, *pg.Node_JsonObjectAgg:
			a.skeleton.Monotone, pure = false, false
			a.inBlock.note(n.GetJsonArrayAgg().GetConstructor().GetOver())
			a.inBlock.note(n.GetJsonObjectAgg().GetConstructor().GetOver())
		case *pg.Node_SelectStmt: // under JSON_ARRAY(SELECT ...)
			a.hide(a.query(v.SelectStmt, s))
			a.skeleton.Monotone, pure = false, false
			return false
		}
		return true
	}
	for _, n := range nodes {
		walk(n, visit)
	}
	return pure
}

func (a *analyzer) function(call *pg.FuncCall) (pure bool) {
	parts := texts(call.Funcname)
	name := schema.Name{Name: parts[len(parts)-1]}
	if len(parts) > 1 {
		name.Schema = parts[len(parts)-2]
	}
	routine, err := a.catalog.Routine(name)
	if err != nil {
		a.fail(err)
	}
	if name.Name == "age" && len(call.Args) == 1 {
		routine.Volatile = true // It counts from today.
	}
	a.inBlock.note(call.Over)
	if routine.Aggregate {
		a.skeleton.Monotone = false
	}
	return a.traceable(routine, "function "+name.String()+"()") && call.Over == nil && !routine.Aggregate && !routine.ReturnsSet
}

func (a *analyzer) operator(name []*pg.Node) (pure bool) {
	if len(name) == 0 {
		return true
	}
	routine, err := a.catalog.Operator(lastText(name))
	if err != nil {
		a.fail(err)
	}
	return a.traceable(routine, "operator "+lastText(name))
}

func (a *analyzer) traceable(routine schema.Routine, what string) bool {
	if routine.Version != "" && !slices.Contains(a.skeleton.Versions, routine.Version) {
		a.skeleton.Versions = append(a.skeleton.Versions, routine.Version)
	}
	switch {
	case routine.MayReadTables:
		a.untraceable(what + ", which may read tables")
	case routine.Volatile:
		a.untraceable("volatile " + what)
	default:
		return true
	}
	return false
}

// substitute rewrites a pure expression over the columns of the one occurrence behind it.
func (a *analyzer) substitute(n *pg.Node, s *scope) field {
	// A cast keeps NULL, so it alone still has an origin when an outer join makes its operand NULL.
	castOperand := n.GetTypeCast().GetArg().GetColumnRef()
	result := &Expr{Occurrence: Constant, node: proto.CloneOf(n)}
	traced, optional := true, false
	walk(result.node, func(n *pg.Node) bool {
		if strings.Contains(n.GetAConst().GetSval().GetSval(), rowMarker) {
			traced = false
		}
		if n.GetColumnRef() == nil {
			return true
		}
		f := a.reference(n.GetColumnRef(), s)
		origin := f.usable()
		if origin == nil || origin.Occurrence == Constant || (f.optional || f.retyped) && castOperand == nil ||
			f.Merged && !identical(origin.Column) ||
			result.Occurrence != Constant && result.Occurrence != origin.Occurrence {
			traced = false
			return false
		}
		optional = f.optional
		result.Occurrence = origin.Occurrence
		for _, c := range origin.Inputs {
			if !slices.Contains(result.Inputs, c) {
				result.Inputs = append(result.Inputs, c)
			}
		}
		if castOperand != nil && origin.Column != nil && origin.Column.Type.Text() && isText(result.node.GetTypeCast().TypeName) {
			result.Column = origin.Column // View definitions cast every varchar like this.
		}
		n.Node = origin.node.Node
		return false
	})
	if !traced {
		return field{}
	}
	if result.sql, traced = deparse(result.node); !traced {
		return field{}
	}
	return field{Output: Output{Origin: result}, optional: optional}
}

func isText(t *pg.TypeName) bool {
	return lastText(t.Names) == "text" && len(t.ArrayBounds) == 0
}
