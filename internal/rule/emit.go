package rule

import (
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Quad holds N-Quads text that is valid until the Emitter's next call.
type Quad struct {
	Subject, Predicate, Object []byte
	// Scope completes the label of a blank Subject or Object for its graph.
	// Without it, they are the same in every graph.
	Scope []byte
	// Graph is empty for the default graph.
	Graph []byte
}

// AppendLine appends the quad as a line of N-Quads.
func (q *Quad) AppendLine(dst []byte) []byte {
	return AppendLine(dst, q.Subject, q.Predicate, q.Object, q.Graph, q.Scope)
}

// AppendLine appends a line of N-Quads, from the parts that a Quad has.
func AppendLine[T string | []byte](dst []byte, subject, predicate, object, graph, scope T) []byte {
	dst = AppendScoped(dst, subject, scope)
	dst = append(append(dst, ' '), predicate...)
	dst = AppendScoped(append(dst, ' '), object, scope)
	if len(graph) > 0 {
		dst = append(append(dst, ' '), graph...)
	}
	return append(dst, " .\n"...)
}

// AppendScoped appends a term, and the scope too if it is a blank node.
func AppendScoped[T string | []byte](dst []byte, term, scope T) []byte {
	dst = append(dst, term...)
	if term[0] == '_' {
		dst = append(dst, scope...)
	}
	return dst
}

// Emitter makes quads from rows. It reuses its buffers, so each goroutine needs its own.
type Emitter struct {
	values                                   [][]byte
	subject, predicate, object, graph, scope []byte
	quad                                     Quad
}

// DataError is a row that makes no valid term.
type DataError struct {
	Rule *Rule
	// Binding is the subject's, which identifies the row.
	Binding string
	Cause   error
}

func (e *DataError) Error() string {
	return fmt.Sprintf("%s: %s: %v", e.Rule, e.Row(), e.Cause)
}

// Row says where the row is, by its table and the subject's columns.
func (e *DataError) Row() string {
	g := e.Rule.Group
	where, names := "the query's result", make([]string, len(g.Subject.Columns))
	for i, slot := range g.Subject.Slots {
		names[slot] = g.Subject.Map.Columns[i].Text
	}
	if g.Pivot != nil {
		where, names = "table "+g.Pivot.Table.Name.String(), g.Pivot.ColumnNames()
	} else if g.Source.Table != nil {
		where = "table " + g.Source.Table.Name.String()
	} else if len(e.Rule.Routes) > 0 {
		var tables []string
		for _, route := range e.Rule.Routes {
			tables = appendNew(tables, route.Table.Name.String())
		}
		where += " over " + strings.Join(tables, ", ")
	}
	for i, value := range g.Subject.AppendValues(nil, e.Binding) {
		where += fmt.Sprintf(", %s = %.200q", names[i], value)
	}
	return where
}

// term appends a term of a row. It is absent if one of its columns is NULL.
func (e *Emitter) term(dst []byte, t *Term, row [][]byte) (text []byte, present bool, err error) {
	e.values = e.values[:0]
	for _, slot := range t.Slots {
		value := row[t.Columns[slot]]
		if value == nil {
			return dst, false, nil
		}
		e.values = append(e.values, value)
	}
	text, err = t.generator.Append(dst, e.values)
	return text, err == nil, err
}

// TermOf makes the term for the values of a binding, none of them NULL.
func (e *Emitter) TermOf(t *Term, values [][]byte) (text []byte, err error) {
	e.values = e.values[:0]
	for _, slot := range t.Slots {
		e.values = append(e.values, values[slot])
	}
	e.subject, err = t.generator.Append(e.subject[:0], e.values)
	return e.subject, err
}

var defaultGraph = "<" + r2rml.DefaultGraph + ">"

// Row yields the quads that some rules of one group make of a row, which is
// indexed like the source's columns. A quad with an invalid term goes to
// reject instead, and the others are still made.
func (e *Emitter) Row(rules []*Rule, row [][]byte, yield func(*Rule, *Quad), reject func(*DataError)) {
	subject := rules[0].Group.Subject
	var present bool
	var subjectErr error
	if e.subject, present, subjectErr = e.term(e.subject[:0], subject, row); !present && subjectErr == nil {
		return
	}
	fail := func(r *Rule, cause error) {
		binding, _ := subject.AppendRowBinding(nil, row)
		reject(&DataError{Rule: r, Binding: string(binding), Cause: cause})
	}
	for _, r := range rules {
		var err error
		e.object, present, err = e.term(e.object[:0], r.Object, row)
		switch {
		case err != nil:
			fail(r, err)
		case present && subjectErr != nil:
			fail(r, subjectErr)
		case present:
			e.predicates(r, row, yield, fail)
		}
	}
}

func (e *Emitter) predicates(r *Rule, row [][]byte, yield func(*Rule, *Quad), fail func(*Rule, error)) {
	for _, predicate := range r.Predicates {
		var present bool
		var err error
		if e.predicate, present, err = e.term(e.predicate[:0], predicate, row); err != nil {
			fail(r, err)
		}
		if !present {
			continue
		}
		if len(r.Graphs) == 0 {
			e.emit(r, nil, yield)
		}
		for _, graph := range r.Graphs {
			if e.graph, present, err = e.term(e.graph[:0], graph, row); err != nil {
				fail(r, err)
			} else if present && string(e.graph) == defaultGraph {
				e.emit(r, nil, yield)
			} else if present {
				e.emit(r, e.graph, yield)
			}
		}
	}
}

func (e *Emitter) emit(r *Rule, graph []byte, yield func(*Rule, *Quad)) {
	q := &e.quad
	*q = Quad{Subject: e.subject, Predicate: e.predicate, Object: e.object, Graph: graph}
	// Labels follow the mapping's graph even where DefaultGraph replaces it, so that links between pivots hold.
	if e.subject[0] == '_' || e.object[0] == '_' {
		e.scope = term.AppendScope(e.scope[:0], graph)
		q.Scope = e.scope
	}
	if graph == nil && r.DefaultGraph != "" {
		e.graph = append(e.graph[:0], r.DefaultGraph...)
		q.Graph = e.graph
	}
	yield(r, q)
}
