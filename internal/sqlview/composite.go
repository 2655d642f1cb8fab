package sqlview

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/sqlc-dev/oliphant"
	"google.golang.org/protobuf/proto"
)

// Several is the Occurrence of an expression over the rows of more than one.
const Several = -2

func partMarker(i int) string { return fmt.Sprintf("%s_%d_", rowMarker, i) }

// compose traces a pure expression to the rows of several occurrences, on the terms on which substitute traces it to one.
func (a *analyzer) compose(n *pg.Node, s *scope) field {
	result := &Expr{Occurrence: Several, node: proto.CloneOf(n)}
	traced := true
	walk(result.node, func(n *pg.Node) bool {
		traced = traced && !strings.Contains(n.GetAConst().GetSval().GetSval(), rowMarker)
		if n.GetColumnRef() == nil {
			return traced
		}
		f := a.reference(n.GetColumnRef(), s)
		part := f.Source()
		if part == nil || part.Occurrence == Constant || f.Converted || f.optional || f.retyped || f.Merged && !identical(part.Column) {
			traced = false
			return false
		}
		n.Node = columnRef(partMarker(len(result.parts))).Node
		result.parts, result.Inputs = append(result.parts, part), append(result.Inputs, part.Inputs...)
		return false
	})
	if !traced || len(result.parts) == 0 || len(result.Inputs) > MaxOccurrences {
		return field{}
	}
	if result.sql, traced = deparse(result.node); !traced {
		return field{}
	}
	return field{Output: Output{Composite: result}}
}

// Source returns the output's Origin or its Composite, or nil.
func (o Output) Source() *Expr {
	if o.Origin != nil {
		return o.Origin
	}
	return o.Composite
}

// Leaves returns the expressions over one row that e is made of.
func (e *Expr) Leaves() (leaves []*Expr) {
	if e.Occurrence != Several {
		return []*Expr{e}
	}
	for _, part := range e.parts {
		leaves = append(leaves, part.Leaves()...)
	}
	return leaves
}

// Print returns the expression, with each of its leaves as leaf prints it.
func (e *Expr) Print(leaf func(*Expr) string) string {
	if e.Occurrence != Several {
		return leaf(e)
	}
	var pairs []string
	for i, part := range e.parts {
		pairs = append(pairs, partMarker(i), "("+part.Print(leaf)+")")
	}
	return "(" + strings.NewReplacer(pairs...).Replace(e.sql) + ")"
}

// Within reports whether the expression needs no row but those of these occurrences.
func (e *Expr) Within(occurrences []int) bool {
	return !slices.ContainsFunc(e.Leaves(), func(leaf *Expr) bool {
		return leaf.Occurrence != Constant && !slices.Contains(occurrences, leaf.Occurrence)
	})
}
