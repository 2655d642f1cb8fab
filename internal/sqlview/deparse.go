package sqlview

import (
	"strings"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxExpressionBytes stops subqueries that each use a column twice from doubling an expression without end.
const maxExpressionBytes = 32 << 10

// deparse prints an expression. The printer leaves out some parentheses that
// matter; a COALESCE with one argument then does their work.
func deparse(expression *pg.Node) (sql string, ok bool) {
	if proto.Size(expression) > maxExpressionBytes {
		return "", false
	}
	if sql, ok = printFaithfully(expression); ok {
		return sql, true
	}
	enclosed := proto.CloneOf(expression)
	var operations []*pg.Node
	walk(enclosed, func(n *pg.Node) bool {
		switch n.Node.(type) {
		case *pg.Node_AExpr, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_BooleanTest, *pg.Node_CollateClause:
			operations = append(operations, n)
		}
		return true
	})
	for _, n := range operations {
		n.Node = &pg.Node_CoalesceExpr{CoalesceExpr: &pg.CoalesceExpr{Args: []*pg.Node{{Node: n.Node}}}}
	}
	return printFaithfully(enclosed)
}

// printFaithfully is ok only if the text parses back to the same tree.
func printFaithfully(expression *pg.Node) (sql string, ok bool) {
	stmt := &pg.SelectStmt{TargetList: []*pg.Node{target(expression)}, Op: pg.SetOperation_SETOP_NONE, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT}
	sql, err := pg.Deparse(&pg.ParseResult{Stmts: []*pg.RawStmt{{Stmt: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: stmt}}}}})
	if err != nil {
		return "", false
	}
	again, err := Parse(sql)
	if err != nil || !proto.Equal(withoutLocations(stmt), withoutLocations(again.stmt)) {
		return "", false
	}
	return strings.TrimPrefix(sql, "SELECT "), true
}

func withoutLocations(m proto.Message) proto.Message {
	m = proto.Clone(m)
	clearLocations(m.ProtoReflect())
	return m
}

func clearLocations(m protoreflect.Message) {
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case isLocation(string(field.Name())):
			m.Clear(field)
		case field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				clearLocations(value.List().Get(i).Message())
			}
		default:
			clearLocations(value.Message())
		}
		return true
	})
}

func isLocation(field string) bool {
	return strings.HasSuffix(field, "location") || strings.HasSuffix(field, "list_start") || strings.HasSuffix(field, "list_end")
}
