package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/r2rml"
)

// join returns the source of a referencing object map, or nil after a fault.
// The last entry of columns is the parent's and the others are the child's;
// it renumbers them all to the columns of the source that it returns.
func (c *compiler) join(tm *r2rml.TriplesMap, ref *r2rml.Reference, columns [][]int, sound bool) *Source {
	child, parent := c.sources[tm], c.sources[ref.Parent]
	if parent == nil {
		return nil
	}
	if len(ref.Joins) == 0 {
		if child != parent {
			c.problem(tm, ref.Place, "the parent triples map "+ref.Parent.Name+" has another logical table, and there is no join condition", "Add an rr:joinCondition.")
			return nil
		}
		return child
	}
	on, equalities := c.joinConditions(tm, ref)
	if !sound || len(on) != len(ref.Joins) {
		return nil
	}

	source := &Source{Child: child, Parent: parent, firstOutput: len("(SELECT ")}
	var selected []string
	pick := func(side *Source, alias string, lists [][]int) (names []string) {
		picked := appendNew(nil, slices.Concat(lists...)...)
		for _, list := range lists {
			for i, column := range list {
				list[i] = len(source.Columns) + slices.Index(picked, column)
			}
		}
		for i, column := range picked {
			renamed := *side.Columns[column]
			names = append(names, renamed.Name)
			renamed.Name = fmt.Sprint(alias, "_", i+1)
			selected = append(selected, fmt.Sprintf("%s.%s AS %s", alias, schema.Quote(names[i]), renamed.Name))
			source.Columns = append(source.Columns, &renamed)
		}
		return names
	}
	last := len(columns) - 1
	childNames := pick(child, "child", columns[:last])
	parentNames := pick(parent, "parent", columns[last:])
	source.From = fmt.Sprintf("(SELECT %s FROM %s AS child JOIN %s AS parent ON %s)",
		strings.Join(selected, ", "), child.From, parent.From, strings.Join(equalities, " AND "))
	source.syntax = func() (sqlview.Query, error) {
		childQuery, err := child.syntax()
		if err != nil {
			return sqlview.Query{}, err
		}
		parentQuery, err := parent.syntax()
		return sqlview.Join(childQuery, parentQuery, on, childNames, parentNames), err
	}
	return c.intern(source)
}

// joinConditions returns those that resolve, and each as SQL.
func (c *compiler) joinConditions(tm *r2rml.TriplesMap, ref *r2rml.Reference) (on []sqlview.JoinCondition, equalities []string) {
	child, parent := c.sources[tm], c.sources[ref.Parent]
	for _, join := range ref.Joins {
		known := len(c.problems)
		j := c.column(tm, parent, join.Parent, join.Place)
		if len(c.problems) > known {
			c.problems[known].Cause = "rr:parent, in " + ref.Parent.Name + ": " + c.problems[known].Cause
		}
		i := c.column(tm, child, join.Child, join.Place)
		if i < 0 || j < 0 {
			continue
		}
		left, right := child.Columns[i], parent.Columns[j]
		condition := sqlview.JoinCondition{Child: left.Name, Parent: right.Name, AsText: !canEquate(left.Type, right.Type)}
		cast := ""
		if condition.AsText {
			cast = "::text"
			c.plan.Warnings = appendNew(c.plan.Warnings, r2rml.Problem{Place: join.Place, TriplesMap: tm.Name,
				Cause: fmt.Sprintf("the join compares %s with %s, so it compares them as text and can use no plain index", left.Type.SQL, right.Type.SQL),
				Fix:   "Give both columns one type."})
		}
		on = append(on, condition)
		equalities = append(equalities, fmt.Sprintf("child.%s%s = parent.%s%s", schema.Quote(left.Name), cast, schema.Quote(right.Name), cast))
	}
	return on, equalities
}

func canEquate(a, b schema.Type) bool {
	const numeric, text, dateTime = 'N', 'S', 'D'
	if a.OID == b.OID {
		return a.Name != "json" && a.Name != "xml"
	}
	return a.Category == b.Category && (a.Category == numeric || a.Category == text || a.Category == dateTime)
}
