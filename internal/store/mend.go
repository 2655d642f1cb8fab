package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

var (
	// ErrNotEmpty means that a store holds quads of which we cannot say where they came from.
	ErrNotEmpty = errors.New("the store is not empty")
	// ErrUnreadable marks a changeset whose quads cannot be parsed.
	ErrUnreadable = errors.New("unreadable quads")
)

// mend makes the view's graphs in the store equal to the published graph, and goes on from that graph's point.
// Unless the graphs are known to be ours, it refuses to remove anything.
func (f *follower) mend(ctx context.Context, ours bool) error {
	at := unclaimed
	if ours {
		at = mending
	}
	if err := f.resetBookmark(ctx, at); err != nil {
		return err
	}
	d := newDifference(f.writer.terms, f.Graphs)
	defer d.close()
	point, err := f.log.Graph(ctx, d.addPublished)
	if err != nil {
		return err
	}
	if err := f.readStore(ctx, d); err != nil {
		return err
	}
	if err := f.learnSpellings(ctx, d); err != nil {
		return err
	}
	counts, err := d.settle()
	if err != nil {
		return err
	}
	f.Log.Info("compared the store with the published graph", "graphs", counts.graphs, "same", counts.same, "to_remove", counts.remove, "to_add", counts.add)
	if !ours && counts.remove > 0 {
		return fmt.Errorf("%w: it has no bookmark, and the view's graphs hold %d quads that the view lacks, such as %s "+
			"Run once with --adopt to remove them", ErrNotEmpty, counts.remove, counts.example)
	}
	if len(d.withBlankNodes) > 0 {
		if err := f.removeBlankNodes(ctx, d.withBlankNodes); err != nil {
			return err
		}
	}

	b := &Batch{}
	sendPart := func() error {
		f.tear("the store is being mended")
		changes := b.Ordered()
		b = &Batch{}
		return f.writer.inParts(ctx, changes, f.request(ctx, f.progress.Sending, cut.Point{Partial: true}, mending))
	}
	err = d.each(func(c Change) error {
		if f.writer.Full(b) {
			if err := sendPart(); err != nil {
				return err
			}
		}
		b.Add(c)
		return nil
	})
	for err == nil {
		var objection error
		f.bookmark.proposed = d.witness
		objection, _, err = f.writer.whole(ctx, b.Ordered(), f.request(ctx, f.progress.Sending, point, position(point)))
		f.bookmark.proposed = rdf.Quad{}
		switch {
		case err != nil:
		case objection == nil:
			f.Log.Info("the store equals the published graph", "cut", point.Cut)
			return f.accept(ctx, point)
		case b.Len() == 0:
			err = f.writer.refused(objection)
		default:
			err = sendPart()
		}
	}
	return err
}

// resetBookmark replaces whatever bookmark the store has, and reads it back: nothing may be removed on the word of a
// query endpoint that shows another store.
func (f *follower) resetBookmark(ctx context.Context, at string) error {
	for range 3 { // a late request may come between
		objection, _, err := f.writer.whole(ctx, nil, func([]Change) (failure, err error) {
			if err := cmp.Or(f.readBookmark(ctx), f.log.Record(ctx, f.progress)); err != nil {
				return nil, err
			}
			return f.sendMarked(ctx, nil, cut.Point{Partial: true}, at, true), nil
		})
		if objection != nil {
			return f.writer.refused(objection)
		}
		if err == nil {
			err = f.checkBookmark(ctx)
		}
		if _, again := errors.AsType[damaged](err); !again {
			return err
		}
	}
	return fmt.Errorf("%w: %s does not show the bookmark that was just written to %s. --sparql-query must read the same store, "+
		"with its named graphs and with no delay", ErrRefused, f.query.name, f.writer.Name())
}

// removeBlankNodes removes the quads with blank nodes from graphs. No update can name those, and ours are IRIs there.
func (f *follower) removeBlankNodes(ctx context.Context, graphs []rdf.Term) error {
	if f.Settings.Patch != "" {
		return fmt.Errorf("%w: the view's graphs hold blank nodes whose labels %s does not show, so no patch can remove them. Use --sparql", ErrRefused, f.query.name)
	}
	for _, graph := range graphs {
		update := fmt.Appendf(nil, "DELETE { %[1]s } WHERE { %[1]s FILTER(isBlank(?s) || isBlank(?o)) }", inGraph(graph, "?s ?p ?o"))
		if err := f.patiently(ctx, func() error {
			return f.writer.postBody(ctx, f.writer.endpoint, changeset.SPARQLUpdate.ContentType()+inUTF8, update)
		}); err != nil {
			return err
		}
	}
	return nil
}
