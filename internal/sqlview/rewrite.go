package sqlview

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// StandIn says what a rewritten query reads in a table's place, and which of its columns hold real values.
type StandIn func(table *schema.Relation) (schema.Name, []*schema.Column)

// Rewrite returns a FROM item, aliased q, that gives over the tables' stand-ins
// what from gives over the tables. Views are expanded. It refuses a query whose
// result depends on more than the rows, such as on their physical order.
func Rewrite(from string, catalog schema.Catalog, standIn StandIn) (string, error) {
	const head = "SELECT * FROM "
	q, err := Parse(head + from + " AS q")
	if err != nil {
		return "", err
	}
	w, stmt := &rewriter{catalog: catalog, standIn: standIn}, proto.CloneOf(q.stmt)
	if w.query(stmt, nil); w.err != nil {
		return "", w.err
	}
	sql, ok := reprint(stmt)
	if !ok {
		encloseOperands(stmt, false)
		if sql, ok = reprint(stmt); !ok {
			return "", errors.New("its query cannot be written out again with certainty that it means the same")
		}
	}
	return strings.TrimPrefix(sql, head), nil
}

// reprint is ok only if the text parses back to the same tree. The printer leaves out some parentheses that matter.
func reprint(stmt *pg.SelectStmt) (sql string, ok bool) {
	sql, err := pg.Deparse(&pg.ParseResult{Stmts: []*pg.RawStmt{{Stmt: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: stmt}}}}})
	if err != nil {
		return "", false
	}
	again, err := Parse(sql)
	return sql, err == nil && proto.Equal(withoutLocations(stmt), withoutLocations(again.stmt))
}

// encloseOperands puts each operation that is part of another in a COALESCE, which does
// the work of parentheses. The conditions of a clause stay bare, so that indexes serve them.
func encloseOperands(m proto.Message, inside bool) {
	walk(m, func(n *pg.Node) bool {
		if proto.Message(n) == m {
			return true
		}
		switch n.Node.(type) {
		case *pg.Node_SelectStmt:
			encloseOperands(n, false)
			return false
		case *pg.Node_BoolExpr:
			encloseOperands(n, inside)
		case *pg.Node_AExpr, *pg.Node_NullTest, *pg.Node_BooleanTest, *pg.Node_CollateClause, *pg.Node_SubLink:
			encloseOperands(n, true)
		case *pg.Node_TypeCast, *pg.Node_FuncCall, *pg.Node_AIndirection:
			encloseOperands(n, true)
			return false
		default:
			return true
		}
		if inside {
			n.Node = &pg.Node_CoalesceExpr{CoalesceExpr: &pg.CoalesceExpr{Args: []*pg.Node{{Node: n.Node}}}}
		}
		return false
	})
}

type rewriter struct {
	catalog schema.Catalog
	standIn StandIn
	err     error
}

var orderedAggregates = []string{"string_agg", "array_agg", "xmlagg", "json_agg", "jsonb_agg", "json_object_agg"}

// query rewrites a statement in place. ctes has the names that hide tables there.
func (w *rewriter) query(stmt *pg.SelectStmt, ctes []string) {
	if stmt == nil {
		return
	}
	with, left, right := stmt.WithClause, stmt.Larg, stmt.Rarg
	outer := len(ctes)
	ctes = slices.Clone(ctes)
	for _, node := range with.GetCtes() {
		ctes = append(ctes, node.GetCommonTableExpr().Ctename)
	}
	for i, node := range with.GetCtes() {
		visible := ctes
		if !with.Recursive {
			visible = ctes[:outer+i]
		}
		w.query(node.GetCommonTableExpr().Ctequery.GetSelectStmt(), visible)
	}
	w.query(left, ctes)
	w.query(right, ctes)

	var dependent []*pg.Node
	stmt.WithClause, stmt.Larg, stmt.Rarg = nil, nil, nil
	walk(stmt, func(n *pg.Node) bool {
		switch v := n.Node.(type) {
		case *pg.Node_SelectStmt:
			w.query(v.SelectStmt, ctes)
			return false
		case *pg.Node_RangeVar:
			if v.RangeVar.Schemaname != "" || !slices.Contains(ctes, v.RangeVar.Relname) {
				dependent = append(dependent, w.relation(n, stmt)...)
			}
			return false
		case *pg.Node_ColumnRef: // An alias has no schema.
			v.ColumnRef.Fields = v.ColumnRef.Fields[max(0, len(v.ColumnRef.Fields)-2):]
		case *pg.Node_FuncCall:
			if name := lastText(v.FuncCall.Funcname); slices.Contains(orderedAggregates, name) && len(v.FuncCall.AggOrder) == 0 && !v.FuncCall.AggDistinct {
				w.err = fmt.Errorf("%s() has no ORDER BY, so the same rows can give another value", name)
			}
		}
		return true
	})
	stmt.WithClause, stmt.Larg, stmt.Rarg = with, left, right
	stmt.GroupClause = append(stmt.GroupClause, dependent...)
}

// relation replaces a table or view in the FROM clause of stmt. A stand-in has
// no primary key, so it returns the columns that stmt must now group by as well.
func (w *rewriter) relation(n *pg.Node, stmt *pg.SelectStmt) (dependent []*pg.Node) {
	v := n.GetRangeVar()
	relation, err := w.catalog.Relation(schema.Name{Schema: v.Schemaname, Name: v.Relname})
	if err != nil || relation == nil {
		w.err = errors.Join(fmt.Errorf("cannot find table %s", v.Relname), err)
		return nil
	}
	if v.Alias == nil {
		v.Alias = &pg.Alias{Aliasname: v.Relname}
	}
	if relation.Kind == schema.View {
		w.view(n, relation, v.Alias)
		return nil
	}
	if !v.Inh && len(relation.Descendants) > 0 {
		w.err = fmt.Errorf("it reads ONLY %s, and a statement's rows do not show which table of the family they are in", relation.Name)
	}
	name, columns := w.standIn(relation)
	v.Catalogname, v.Schemaname, v.Relname, v.Inh = "", name.Schema, name.Name, true
	key := relation.PrimaryKey()
	if key == nil || slices.ContainsFunc(key, func(column string) bool { return !groupsBy(stmt, v.Alias.Aliasname, column) }) {
		return nil
	}
	for _, c := range columns {
		if !groupsBy(stmt, v.Alias.Aliasname, c.Name) && (c.Type.Comparable() || c.Type.Element != nil && c.Type.Element.Comparable()) {
			dependent = append(dependent, columnRef(v.Alias.Aliasname, c.Name))
		}
	}
	return dependent
}

func (w *rewriter) view(n *pg.Node, view *schema.Relation, alias *pg.Alias) {
	q, err := Parse(view.Definition)
	if err != nil {
		w.err = fmt.Errorf("view %s: %w", view.Name, err)
		return
	}
	q.stmt = proto.CloneOf(q.stmt)
	w.query(q.stmt, nil)
	for _, c := range view.Columns[len(alias.Colnames):] {
		alias.Colnames = append(alias.Colnames, names(c.Name)...)
	}
	n.Node = subquery(q, "").Node
	n.GetRangeSubselect().Alias = alias
}

// groupsBy reports whether GROUP BY names a column: itself, or by an output's number or name.
func groupsBy(stmt *pg.SelectStmt, table, column string) bool {
	is := func(n *pg.Node) bool {
		parts := texts(n.GetColumnRef().GetFields())
		return slices.Equal(parts, []string{column}) || slices.Equal(parts[max(0, len(parts)-2):], []string{table, column})
	}
	return slices.ContainsFunc(stmt.GroupClause, func(entry *pg.Node) bool {
		for i, node := range stmt.TargetList {
			output := node.GetResTarget()
			named := output.Name != "" && slices.Equal(texts(entry.GetColumnRef().GetFields()), []string{output.Name})
			if (named || int(entry.GetAConst().GetIval().GetIval()) == i+1) && is(output.Val) {
				return true
			}
		}
		return is(entry)
	})
}
