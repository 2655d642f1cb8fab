package rdf

import (
	"hash/maphash"
	"maps"
	"slices"
)

// Isomorphic reports whether a and b are the same set of quads, up to the
// labels of blank nodes.
func Isomorphic(a, b []Quad) bool {
	groundA, openA := splitGround(a)
	groundB, openB := splitGround(b)
	if len(openA) != len(openB) || !maps.Equal(groundA, groundB) {
		return false
	}
	m := matcher{a: openA, b: openB, seed: maphash.MakeSeed()}
	return m.match(nil, nil)
}

type quadSet map[Quad]struct{}

// splitGround parts the quads without blank nodes from those with.
func splitGround(quads []Quad) (ground, open quadSet) {
	ground, open = quadSet{}, quadSet{}
	for _, q := range quads {
		if q.Subject.Kind == Blank || q.Predicate.Kind == Blank || q.Object.Kind == Blank || q.Graph.Kind == Blank {
			open[q] = struct{}{}
		} else {
			ground[q] = struct{}{}
		}
	}
	return ground, open
}

// colouring gives each blank node a hash of its surroundings. An isomorphism
// can only pair nodes of one colour.
type colouring map[string]uint64

func (c colouring) classes() map[uint64][]string {
	classes := map[uint64][]string{}
	for label, colour := range c {
		classes[colour] = append(classes[colour], label)
	}
	return classes
}

type matcher struct {
	a, b quadSet
	seed maphash.Seed
}

// match looks for an isomorphism that respects the colours. Where they leave
// a choice, it tries each partner for one node, under a colour of their own.
func (m *matcher) match(a, b colouring) bool {
	a, b = m.refine(m.a, a), m.refine(m.b, b)
	classesA, classesB := a.classes(), b.classes()
	if !maps.EqualFunc(classesA, classesB, func(x, y []string) bool { return len(x) == len(y) }) {
		return false
	}
	pairs := map[string]string{}
	var choice []string
	for colour, labels := range classesA {
		for i, label := range labels {
			pairs[label] = classesB[colour][i]
		}
		if len(labels) > 1 && (choice == nil || len(labels) < len(choice)) {
			choice = labels
		}
	}
	if m.carries(pairs) {
		return true
	}
	if choice == nil {
		return false
	}
	colour := a[choice[0]]
	a[choice[0]] = colour + 1
	return slices.ContainsFunc(classesB[colour], func(partner string) bool {
		tried := maps.Clone(b)
		tried[partner] = colour + 1
		return m.match(a, tried)
	})
}

// refine recolours nodes by their quads until that tells no more of them apart.
func (m *matcher) refine(quads quadSet, colours colouring) colouring {
	for count := 0; ; {
		next := colouring{}
		for q := range quads {
			var shape [4]uint64
			for i, t := range q.terms() {
				if t.Kind == Blank {
					shape[i] = colours[t.Value]
				} else {
					shape[i] = maphash.Comparable(m.seed, *t)
				}
			}
			whole := maphash.Comparable(m.seed, shape)
			for i, t := range q.terms() {
				if t.Kind == Blank {
					next[t.Value] += maphash.Comparable(m.seed, [2]uint64{whole, uint64(i)})
				}
			}
		}
		distinct := len(next.classes())
		if distinct <= count {
			return next
		}
		colours, count = next, distinct
	}
}

// carries reports whether renaming turns every quad of a into one of b.
func (m *matcher) carries(renaming map[string]string) bool {
	for q := range m.a {
		for _, t := range q.terms() {
			if t.Kind == Blank {
				t.Value = renaming[t.Value]
			}
		}
		if _, ok := m.b[q]; !ok {
			return false
		}
	}
	return true
}
