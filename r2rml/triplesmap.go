package r2rml

import (
	"fmt"
	"slices"
	"strings"
)

// triplesMaps reads every triples map, and returns the sound ones.
func (r *reader) triplesMaps() []*TriplesMap {
	nodes := slices.DeleteFunc(slices.Clone(r.ordered), func(n *node) bool { return !n.isTriplesMap() })
	uses := map[string]int{}
	for _, n := range nodes {
		uses[n.written]++
	}
	// Logical tables come first, since a reference needs its parent's.
	all := make([]*TriplesMap, len(nodes))
	for i, n := range nodes {
		r.current = &TriplesMap{Name: mapName(n, uses[n.written] > 1), Place: n.place}
		all[i], r.maps[n] = r.current, r.current
		r.enter(n, "triples map")
		r.current.Table = r.logicalTable(n)
	}
	for i, n := range nodes {
		r.current = all[i]
		r.subject(n)
		for _, s := range n.all("predicateObjectMap") {
			if child := r.follow(s, "predicate-object map"); child != nil {
				r.current.PredicateObjects = append(r.current.PredicateObjects, r.predicateObject(child))
			}
		}
	}
	return r.withoutBroken(all)
}

func mapName(n *node, ambiguous bool) string {
	where := fmt.Sprintf("%s:%d", baseName(n.place.File), n.place.Line)
	switch {
	case n.written == "":
		return "[" + where + "]"
	case ambiguous:
		return n.written + " (" + where + ")"
	}
	return n.written
}

func (r *reader) withoutBroken(all []*TriplesMap) []*TriplesMap {
	sound := slices.DeleteFunc(all, func(m *TriplesMap) bool { return r.broken[m] })
	for _, m := range sound {
		for _, po := range m.PredicateObjects {
			po.References = slices.DeleteFunc(po.References, func(ref *Reference) bool { return r.broken[ref.Parent] })
		}
		m.PredicateObjects = slices.DeleteFunc(m.PredicateObjects, func(po *PredicateObject) bool {
			return len(po.Objects)+len(po.References) == 0
		})
	}
	return sound
}

func (r *reader) logicalTable(triplesMap *node) (table LogicalTable) {
	link := r.required(triplesMap, "logicalTable")
	if link == nil {
		return table
	}
	n := r.follow(link, "logical table")
	if n == nil {
		return table
	}
	n.all("sqlVersion") // PostgreSQL decides what it accepts, whatever dialect is claimed.
	var s *statement
	var isTable bool
	if link.rmlSource {
		s, isTable = r.logicalSource(n)
	} else if s = r.required(n, "tableName", "sqlQuery"); s != nil {
		isTable = s.property == "tableName"
	}
	text, ok := r.text(s)
	if !ok {
		return table
	}
	table.Place, table.ExactColumns = s.place, link.rmlSource && isTable
	switch {
	case isTable:
		var err error
		if table.Name, err = parseTableName(text); err != nil {
			r.refuse(s, err.Error(), "")
		}
	case strings.TrimSpace(text) == "":
		r.refuse(s, "is empty", "")
	case strings.Contains(text, "\x00"):
		r.refuse(s, "holds a NUL character", "")
	default:
		table.Query = text
	}
	return table
}

func (r *reader) subject(triplesMap *node) {
	s := r.required(triplesMap, "subjectMap", "subject")
	if s == nil {
		return
	}
	if s.property == "subject" {
		r.current.Subject = r.constant(s, subjectRole)
		return
	}
	n := r.follow(s, subjectRole.name)
	if n == nil {
		return
	}
	r.current.Subject = r.termMap(n, subjectRole)
	for _, class := range n.all("class") {
		r.current.Classes = append(r.current.Classes, Class{r.iri(class), class.place})
	}
	r.current.Graphs = r.termMaps(n, "graph", graphRole)
}

func (r *reader) predicateObject(n *node) *PredicateObject {
	po := &PredicateObject{
		Place:      n.place,
		Predicates: r.termMaps(n, "predicate", predicateRole),
		Graphs:     r.termMaps(n, "graph", graphRole),
	}
	for _, part := range []string{"predicate", "object"} {
		if len(n.all(part, part+"Map")) == 0 {
			r.missing(n, part, part+"Map")
		}
	}
	for _, s := range n.all("object", "objectMap") {
		if s.property == "object" {
			po.Objects = append(po.Objects, r.constant(s, objectRole))
			continue
		}
		switch child := r.follow(s, objectRole.name); {
		case child == nil:
		case len(child.all("parentTriplesMap", "joinCondition")) > 0:
			po.References = append(po.References, r.references(child)...)
		default:
			po.Objects = append(po.Objects, r.termMap(child, objectRole))
		}
	}
	return po
}

// references returns one reference, or one for each source and subject of a parent in YARRRML.
func (r *reader) references(n *node) (all []*Reference) {
	n.role = "referencing object map"
	var joins []Join
	for _, s := range n.all("constant", "column", "template") {
		r.refuse(s, "cannot stand in a referencing object map, whose object is the parent's subject", "")
	}
	conditions := n.all("joinCondition")
	for _, s := range conditions {
		if join := r.follow(s, "join condition"); join != nil {
			joins = append(joins, Join{join.place, r.joinColumn(join, "child"), r.joinColumn(join, "parent")})
		}
	}
	s := r.required(n, "parentTriplesMap")
	if s == nil {
		return nil
	}
	first := r.target(s, "triples map")
	if first == nil {
		return nil
	}
	parents := []*node{first}
	if s.source.translated {
		for _, sibling := range first.all("sibling") {
			parents = append(parents, r.nodes[sibling.value])
		}
		r.triples += len(parents)
	}
	for _, parent := range parents {
		ref := &Reference{Place: n.place, Parent: r.maps[parent], Joins: joins}
		switch {
		case ref.Parent == nil:
			r.refuse(s, "is not a triples map", "")
		case len(conditions) == 0 && len(n.faults) == 0 && differ(r.current.Table, ref.Parent.Table):
			fix := `add rr:joinCondition [ rr:child "..."; rr:parent "..." ]`
			if s.source.translated {
				fix = "add a condition with the function equal"
			}
			r.refuse(s, "has another logical table, so the reference needs a join", fix)
		}
		all = append(all, ref)
	}
	return all
}

// differ reports whether two logical tables were both read, and are not the same.
func differ(a, b LogicalTable) bool {
	if a.Name == nil && a.Query == "" || b.Name == nil && b.Query == "" {
		return false
	}
	const padding = "; \t\n"
	return strings.Trim(a.Query, padding) != strings.Trim(b.Query, padding) ||
		!slices.EqualFunc(a.Name, b.Name, func(x, y Identifier) bool { return x.Folded() == y.Folded() })
}
