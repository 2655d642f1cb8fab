package sqlview

import (
	"errors"
	"sync"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlparse"
)

// Query is a SELECT statement's syntax tree. Nothing changes it once it is made.
type Query struct {
	stmt *pg.SelectStmt
}

// parsed spares a recompilation after DDL from parsing the mapping's SQL again.
var parsed sync.Map

// Parse reads a query by PostgreSQL's grammar.
func Parse(sql string) (q Query, err error) {
	if known, ok := parsed.Load(sql); ok {
		return known.(Query), nil
	}
	tree, err := sqlparse.Parse(sql)
	if err != nil {
		return Query{}, err
	}
	if len(tree.Stmts) != 1 || tree.Stmts[0].Stmt.GetSelectStmt() == nil {
		return Query{}, errors.New("the query must be one SELECT statement")
	}
	q = Query{tree.Stmts[0].Stmt.GetSelectStmt()}
	parsed.Store(sql, q)
	return q, nil
}

// Table is SELECT * FROM name, made without the parser.
func Table(name schema.Name) Query {
	star := &pg.Node{Node: &pg.Node_ColumnRef{ColumnRef: &pg.ColumnRef{Fields: []*pg.Node{{Node: &pg.Node_AStar{AStar: &pg.A_Star{}}}}}}}
	table := &pg.Node{Node: &pg.Node_RangeVar{RangeVar: &pg.RangeVar{Schemaname: name.Schema, Relname: name.Name, Inh: true}}}
	return Query{&pg.SelectStmt{TargetList: []*pg.Node{target(star)}, FromClause: []*pg.Node{table}}}
}

// JoinCondition equates a column of the child with one of the parent.
type JoinCondition struct {
	Child, Parent string
	// AsText compares the two as text, for types that SQL cannot compare.
	AsText bool
}

// Join is R2RML's joint query, made without the parser. It selects the named
// columns of the child, then those of the parent.
func Join(child, parent Query, on []JoinCondition, childColumns, parentColumns []string) Query {
	stmt := &pg.SelectStmt{FromClause: []*pg.Node{subquery(child, "child"), subquery(parent, "parent")}}
	for _, name := range childColumns {
		stmt.TargetList = append(stmt.TargetList, target(columnRef("child", name)))
	}
	for _, name := range parentColumns {
		stmt.TargetList = append(stmt.TargetList, target(columnRef("parent", name)))
	}
	all := &pg.BoolExpr{Boolop: pg.BoolExprType_AND_EXPR}
	for _, c := range on {
		left, right := columnRef("child", c.Child), columnRef("parent", c.Parent)
		if c.AsText {
			left, right = castToText(left), castToText(right)
		}
		equal := &pg.A_Expr{Kind: pg.A_Expr_Kind_AEXPR_OP, Name: names("="), Lexpr: left, Rexpr: right}
		all.Args = append(all.Args, &pg.Node{Node: &pg.Node_AExpr{AExpr: equal}})
	}
	stmt.WhereClause = &pg.Node{Node: &pg.Node_BoolExpr{BoolExpr: all}}
	return Query{stmt}
}

func names(parts ...string) []*pg.Node {
	nodes := make([]*pg.Node, len(parts))
	for i, part := range parts {
		nodes[i] = &pg.Node{Node: &pg.Node_String_{String_: &pg.String{Sval: part}}}
	}
	return nodes
}

// texts returns the strings of a qualified name; a star is the empty string.
func texts(nodes []*pg.Node) []string {
	parts := make([]string, len(nodes))
	for i, node := range nodes {
		parts[i] = node.GetString_().GetSval()
	}
	return parts
}

func lastText(nodes []*pg.Node) string {
	if len(nodes) == 0 {
		return ""
	}
	return nodes[len(nodes)-1].GetString_().GetSval()
}

func columnRef(parts ...string) *pg.Node {
	return &pg.Node{Node: &pg.Node_ColumnRef{ColumnRef: &pg.ColumnRef{Fields: names(parts...)}}}
}

func target(value *pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_ResTarget{ResTarget: &pg.ResTarget{Val: value}}}
}

func castToText(value *pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_TypeCast{TypeCast: &pg.TypeCast{Arg: value, TypeName: &pg.TypeName{Names: names("text"), Typemod: -1}}}}
}

func subquery(q Query, alias string) *pg.Node {
	inner := &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: q.stmt}}
	return &pg.Node{Node: &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Subquery: inner, Alias: &pg.Alias{Aliasname: alias}}}}
}

// walk visits the nodes under m, parents first. It goes below a node only if visit returns true.
func walk(m proto.Message, visit func(*pg.Node) bool) {
	if node, ok := m.(*pg.Node); ok && (node == nil || !visit(node)) {
		return
	}
	// Fields go in declared order: a replay of the analysis must meet set operations in the same order.
	message := m.ProtoReflect()
	fields := message.Descriptor().Fields()
	if oneofs := message.Descriptor().Oneofs(); oneofs.Len() > 0 {
		if field := message.WhichOneof(oneofs.Get(0)); field != nil && field.Message() != nil {
			walk(message.Get(field).Message().Interface(), visit)
		}
		return
	}
	for i := range fields.Len() {
		field := fields.Get(i)
		if field.Kind() != protoreflect.MessageKind || !message.Has(field) {
			continue
		}
		if !field.IsList() {
			walk(message.Get(field).Message().Interface(), visit)
			continue
		}
		list := message.Get(field).List()
		for j := range list.Len() {
			walk(list.Get(j).Message().Interface(), visit)
		}
	}
}
