package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/spill"
)

const (
	// fewGraphs is how many graphs are worth a query each.
	fewGraphs  = 64
	maxSamples = 2000
	sortBudget = 32 << 20
)

// A difference finds, in bounded memory, the changes that turn the view's graphs in a store into the published graph.
type difference struct {
	terms  Terms
	mapped func(iri string) bool
	// published has the graphs of the published graph, or more than fewGraphs of them.
	published map[rdf.Term]bool

	// An item is a graph, NUL, a hash of the quad by value, the side, and the quad. So the spellings of a value sort
	// together. The graph and NUL alone, which sort first, say that the view writes to it.
	items     *spill.Sorter
	item      []byte
	lastGraph *rdf.Term
	witness   rdf.Quad

	// hidesScale says that the store keeps each spelling of a decimal, whatever it shows.
	hidesScale bool
	// storeSpells has the kinds of respelling that the store does itself.
	storeSpells map[string]bool
	// changes has a zero and the quad for a removal, and a one for an addition, so that removals come first.
	changes *spill.Sorter
	// withBlankNodes has the view's graphs in which the store has blank nodes that cannot be named.
	withBlankNodes []rdf.Term
}

// The sides of an item.
const (
	sidePublished = iota
	sideStored
	sideUnnamed // stored, with a blank node whose label is not known
)

func newDifference(terms Terms, mapped func(string) bool) *difference {
	return &difference{terms: terms, mapped: mapped, published: map[rdf.Term]bool{}, storeSpells: map[string]bool{},
		items: spill.NewSorter("", sortBudget), changes: spill.NewSorter("", sortBudget)}
}

func (d *difference) close() { _, _ = d.items.Close(), d.changes.Close() }

// owns reports whether a graph of the store is known to be the view's, without the sorted items.
func (d *difference) owns(graph rdf.Term) bool {
	switch {
	case graph == stateGraph || graph.Kind == rdf.Blank:
		return false
	case d.published[graph] || graph.Kind != 0 && graph.Value == d.terms.Graph && (d.mapped == nil || d.mapped("")):
		return true
	}
	return d.mapped != nil && (graph.Kind != 0 || d.terms.Graph == "") && d.mapped(graph.Value)
}

func (d *difference) addPublished(subject string, nquads []byte) error {
	quads, err := changeset.ParseQuads(string(nquads))
	if err != nil {
		return fmt.Errorf("%w for %.300s: %w", ErrUnreadable, changeset.Harmless(subject), err)
	}
	for _, q := range quads {
		if q = d.terms.Rewrite(q); d.lastGraph == nil || *d.lastGraph != q.Graph {
			graph := q.Graph
			if d.lastGraph = &graph; len(d.published) <= fewGraphs || graph.Kind == 0 {
				d.published[graph] = true
			}
			if err := d.items.Add(append(graph.Append(nil), 0)); err != nil {
				return err
			}
		}
		if d.witness == (rdf.Quad{}) {
			d.witness = witnessOf(q)
		}
		if err := d.add(q, sidePublished); err != nil {
			return err
		}
	}
	return nil
}

func (d *difference) addStored(q rdf.Quad) error {
	side := byte(sideStored)
	for _, t := range []*rdf.Term{&q.Subject, &q.Object} {
		if t.Kind == rdf.Blank {
			side, t.Value = sideUnnamed, fmt.Sprintf("b%x", t.Value)
		} else if label, ok := strings.CutPrefix(t.Value, "_:"); ok && t.Kind == rdf.IRI {
			*t = rdf.Term{Kind: rdf.Blank, Value: label}
		}
	}
	return d.add(q, side)
}

func (d *difference) add(q rdf.Quad, side byte) error {
	object := q.Object
	if object.Kind == rdf.Literal {
		object = byValue(object)
	}
	d.item = object.Append(append(q.Predicate.Append(append(q.Subject.Append(d.item[:0]), ' ')), ' '))
	hash := xxh3.Hash128(d.item).Bytes()
	d.item = appendQuad(append(append(append(q.Graph.Append(d.item[:0]), 0), hash[:]...), side), q)
	return d.items.Add(d.item)
}

// A group is the quads of one value, in one of the view's graphs.
type group struct {
	published, stored []rdf.Quad
	unnamed           []rdf.Quad
}

func (d *difference) eachGroup(yield func(group) error) (graphs int, err error) {
	var g group
	var key, graph []byte
	var owned bool
	flush := func() error {
		full := g
		if g = (group{}); len(full.published)+len(full.stored)+len(full.unnamed) == 0 {
			return nil
		}
		return yield(full)
	}
	err = d.items.Each(func(item []byte) error {
		end := bytes.IndexByte(item, 0) + 1
		if !bytes.Equal(item[:end], graph) {
			graph = append(graph[:0], item[:end]...)
			if owned = end == len(item) || d.owns(quadFrom(item[end+hashBytes+1:]).Graph); owned {
				graphs++
			}
		}
		if !owned || end == len(item) {
			return nil
		}
		if end += hashBytes; !bytes.Equal(item[:end], key) {
			if err := flush(); err != nil {
				return err
			}
			key = append(key[:0], item[:end]...)
		}
		side := [...]*[]rdf.Quad{&g.published, &g.stored, &g.unnamed}[item[end]]
		*side = append(*side, quadFrom(item[end+1:]))
		return nil
	})
	if err != nil {
		return 0, err
	}
	return graphs, flush()
}

// A respelling is a literal of ours, and another of the same value that the store has in its place.
type respelling struct{ ours, theirs rdf.Term }

// kind is the same for respellings that differ only in their digits, or in the text of a tagged string.
func (r respelling) kind() string {
	if r.ours.Language != "" {
		return r.ours.Language + " " + r.theirs.Language
	}
	return r.ours.Datatype + " " + r.theirs.Datatype + " " + strings.Map(func(c rune) rune {
		if '0' <= c && c <= '9' {
			return '9'
		}
		return c
	}, r.ours.Value+" "+r.theirs.Value)
}

// respellings returns one of each kind, up to maxSamples.
func (d *difference) respellings() (samples []respelling, err error) {
	seen := map[string]bool{}
	_, err = d.eachGroup(func(g group) error {
		for _, q := range g.published {
			if len(g.stored) != 1 || q == g.stored[0] || len(samples) == maxSamples || d.hidesScale && q.Object.Datatype == rdf.XSD+"decimal" {
				continue
			}
			if r := (respelling{q.Object, g.stored[0].Object}); !seen[r.kind()] {
				seen[r.kind()], samples = true, append(samples, r)
			}
		}
		return nil
	})
	return samples, err
}

type counts struct {
	graphs            int
	same, remove, add int64
	example           string // of a removal
}

// settle works the changes out.
func (d *difference) settle() (n counts, err error) {
	change := func(present byte, q rdf.Quad) error {
		d.item = appendQuad(append(d.item[:0], present), q)
		return d.changes.Add(d.item)
	}
	removing := func(q rdf.Quad) {
		if n.remove++; n.remove == 1 {
			n.example = changeset.Harmless(fmt.Sprintf("%.500s", q))
		}
	}
	graphs, err := d.eachGroup(func(g group) error {
		for _, q := range g.unnamed {
			if removing(q); len(d.withBlankNodes) == 0 || d.withBlankNodes[len(d.withBlankNodes)-1] != q.Graph {
				d.withBlankNodes = append(d.withBlankNodes, q.Graph)
			}
		}
		standsFor := func(stored, published rdf.Quad) bool {
			return stored == published || len(g.stored) == 1 && d.storeSpells[respelling{published.Object, stored.Object}.kind()]
		}
		// To the store, a removal may also be that of another spelling, so those are added again.
		removed := false
		for _, q := range g.stored {
			if !slices.ContainsFunc(g.published, func(p rdf.Quad) bool { return standsFor(q, p) }) {
				removing(q)
				removed = true
				if err := change(0, q); err != nil {
					return err
				}
			}
		}
		for _, p := range g.published {
			if !removed && slices.ContainsFunc(g.stored, func(q rdf.Quad) bool { return standsFor(q, p) }) {
				n.same++
				continue
			}
			n.add++
			if err := change(1, p); err != nil {
				return err
			}
		}
		return nil
	})
	n.graphs = graphs
	return n, err
}

// each yields what settle found, every removal first.
func (d *difference) each(yield func(Change) error) error {
	return d.changes.Each(func(item []byte) error { return yield(Change{quadFrom(item[1:]), item[0] == 1}) })
}

// appendQuad encodes any quad that a store may hold, also one that is not valid N-Quads.
func appendQuad(b []byte, q rdf.Quad) []byte {
	for _, t := range [...]rdf.Term{q.Graph, q.Subject, q.Predicate, q.Object} {
		b = append(b, byte(t.Kind))
		for _, text := range [...]string{t.Value, t.Datatype, t.Language} {
			b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
		}
	}
	return b
}

func quadFrom(b []byte) (q rdf.Quad) {
	for _, t := range [...]*rdf.Term{&q.Graph, &q.Subject, &q.Predicate, &q.Object} {
		t.Kind, b = rdf.Kind(b[0]), b[1:]
		for _, text := range [...]*string{&t.Value, &t.Datatype, &t.Language} {
			size, n := binary.Uvarint(b)
			*text, b = string(b[n:n+int(size)]), b[n+int(size):]
		}
	}
	return q
}
