package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// readStore adds the store's quads in the view's graphs, and perhaps others.
func (f *follower) readStore(ctx context.Context, d *difference) (err error) {
	if d.hidesScale, err = f.hidesScale(ctx); err != nil {
		return err
	}
	if d.owns(rdf.Term{}) {
		shown, err := f.selectAll(ctx, "SELECT ?p WHERE { "+f.query.inGraph(rdf.Term{}, fmt.Sprint(f.bookmark.subject, " ?p ", bookmarkType))+" }")
		if len(shown) > 0 {
			err = fmt.Errorf("%w: queries to %s see the named graphs as part of the default graph, so that cannot be read alone. Give --target-graph", ErrRefused, f.query.name)
		}
		if err == nil {
			err = f.readGraph(ctx, d, &rdf.Term{})
		}
		if err != nil {
			return err
		}
	}
	named, oneByOne := map[rdf.Term]bool{}, len(d.published) <= fewGraphs
	err = f.patiently(ctx, func() error {
		return f.query.selectQuads(ctx, "SELECT DISTINCT ?g WHERE { GRAPH ?g { ?s ?p ?o } }", func(q rdf.Quad) error {
			if oneByOne && q.Graph.Kind != 0 && d.owns(q.Graph) {
				named[q.Graph] = true
				oneByOne = len(named) <= fewGraphs && !hasDotSegment(q.Graph.Value)
			}
			return nil
		})
	})
	if err != nil {
		return err
	} else if !oneByOne {
		return f.readGraph(ctx, d, nil)
	}
	for graph := range named {
		if err := f.readGraph(ctx, d, &graph); err != nil {
			return err
		}
	}
	return nil
}

// readGraph adds the quads of one graph, or with nil those of all named graphs.
func (f *follower) readGraph(ctx context.Context, d *difference, graph *rdf.Term) error {
	in := func(triples string) string {
		if graph == nil {
			return "GRAPH ?g { " + triples + " }"
		}
		return f.query.inGraph(*graph, triples)
	}
	const isDecimal = "(isLiteral(?o) && datatype(?o) = <" + rdf.XSD + "decimal>)"
	queries := []string{"SELECT ?s ?p ?o ?g WHERE { " + in("?s ?p ?o") + " }"}
	if f.Settings.Patch != "" || d.hidesScale {
		queries = []string{f.storedQuery(in("?s ?p ?o"), "?o")}
	}
	if d.hidesScale {
		// Only a lookup tells which spelling is there.
		var zeros string
		for n := range 21 {
			zeros += ` "` + strings.Repeat("0", n) + `"`
		}
		queries = []string{f.storedQuery(in("?s ?p ?o")+" FILTER(!"+isDecimal+")", "?o"), f.storedQuery(fmt.Sprintf(`{ %s FILTER%s }
			VALUES ?zeros {%s } BIND(REPLACE(STR(?o), "[.]0$", "") AS ?short)
			BIND(STRDT(CONCAT(?short, IF(?zeros = "" || CONTAINS(?short, "."), "", "."), ?zeros), datatype(?o)) AS ?spelled)
			FILTER EXISTS { %s }`, in("?s ?p ?o"), isDecimal, zeros, in("?s ?p ?spelled")), "?spelled")}
	}
	// Others may write to other graphs meanwhile, so only one of ours can be counted.
	var counted, read int64
	if graph != nil {
		rows, err := f.selectAll(ctx, "SELECT (COUNT(*) AS ?o) WHERE { "+in("?a ?b ?c")+" }")
		if err != nil {
			return err
		} else if len(rows) == 1 {
			counted, _ = strconv.ParseInt(rows[0].Object.Value, 10, 64)
		}
	}
	for _, query := range queries {
		var ours error // as opposed to the store's
		before := read
		err := f.patiently(ctx, func() error {
			read = before
			err := f.query.selectQuads(ctx, query, func(q rdf.Quad) error {
				if read++; graph != nil {
					q.Graph = *graph
				}
				ours = d.addStored(q)
				return ours
			})
			if ours != nil {
				return nil
			}
			return err
		})
		if err = cmp.Or(ours, err); err != nil {
			return err
		}
	}
	if read < counted {
		return fmt.Errorf("%w: %s counts %d quads in a graph, but gave %d: %w", ErrRefused, f.query.name, counted, read, errTruncated)
	}
	return nil
}

// storedQuery selects a pattern's quads, with an expression for the object. Patches name blank nodes by the store's
// labels, which Jena gives as IRIs.
func (f *follower) storedQuery(pattern, object string) string {
	term := func(variable string) string {
		if f.Settings.Patch == "" {
			return variable
		}
		return fmt.Sprintf("IF(isBlank(%[1]s), COALESCE(IRI(%[1]s), %[1]s), %[1]s)", variable)
	}
	return fmt.Sprintf("SELECT (%s AS ?subject) ?p (%s AS ?object) ?g WHERE { %s }", term("?s"), term(object), pattern)
}

// selectAll returns the answer to a query with few rows.
func (f *follower) selectAll(ctx context.Context, query string) (rows []rdf.Quad, err error) {
	err = f.patiently(ctx, func() error {
		rows = nil
		return f.query.selectQuads(ctx, query, func(q rdf.Quad) error {
			rows = append(rows, q)
			return nil
		})
	})
	return rows, err
}

// echo writes literals beside the bookmark, each under a predicate, and returns what the store makes of them.
func (f *follower) echo(ctx context.Context, samples []rdf.Quad) (shown []rdf.Quad, err error) {
	subject := iri(f.bookmark.subject.Value + ":sample")
	write := func(quads []rdf.Quad, present bool) error {
		changes := make([]Change, len(quads))
		for i, q := range quads {
			q.Subject, q.Graph = subject, stateGraph
			changes[i] = Change{q, present}
		}
		return f.writer.Write(ctx, changes, ctx.Err)
	}
	if err := write(samples, true); err != nil {
		return nil, err
	}
	if shown, err = f.selectAll(ctx, "SELECT ?p ?o WHERE { "+inGraph(stateGraph, subject.String()+" ?p ?o")+" }"); err != nil {
		return nil, err
	}
	// What a crash left behind goes too.
	return shown, write(slices.Concat(samples, shown), false)
}

// hidesScale reports whether the store keeps 1.5 and 1.50 apart and yet shows both alike, as Jena's TDB2 does.
// Removing a decimal as it is shown would miss it there.
func (f *follower) hidesScale(ctx context.Context) (bool, error) {
	predicate := iri(vocabulary + "sample:scale")
	short := rdf.Quad{Predicate: predicate, Object: rdf.Typed("1.5", rdf.XSD+"decimal")}
	shown, err := f.echo(ctx, []rdf.Quad{short, {Predicate: predicate, Object: rdf.Typed("1.50", rdf.XSD+"decimal")}})
	return len(slices.DeleteFunc(shown, func(q rdf.Quad) bool { return q != short })) == 2, err
}

// learnSpellings finds out which differences in the spelling of a literal are the store's own doing, from a sample of each kind.
func (f *follower) learnSpellings(ctx context.Context, d *difference) error {
	respellings, err := d.respellings()
	if err != nil || len(respellings) == 0 {
		return err
	}
	var samples []rdf.Quad
	kinds := map[rdf.Quad]string{}
	for _, r := range respellings {
		predicate := iri(fmt.Sprintf("%ssample:%x", vocabulary, xxh3.HashString(r.ours.String())))
		samples, kinds[rdf.Quad{Predicate: predicate, Object: r.theirs}] = append(samples, rdf.Quad{Predicate: predicate, Object: r.ours}), r.kind()
	}
	shown, err := f.echo(ctx, samples)
	for _, q := range shown {
		if kind, ok := kinds[q]; ok {
			d.storeSpells[kind] = true
		}
	}
	return err
}
