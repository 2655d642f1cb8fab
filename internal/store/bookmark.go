package store

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// A bookmark is a few quads in the store that say how far it has come. They also tell whether anything but our
// requests, in their order, has happened to it. That takes no conditional update, which RDF Patch lacks:
//
//   - Each request removes the ID of the one before it and adds its own. A request that is carried out late, or on a
//     restored store, leaves two IDs.
//   - Only the first request adds the type. One that is carried out on an emptied store leaves none.
//
// So no later request hides the evidence.
type bookmark struct {
	subject rdf.Term
	// quads are as last read.
	quads []rdf.Quad
	// expected holds the IDs that the store may show: that of the last request that it took, and of those in doubt since.
	expected []string
	// failed is set after a request that failed. Virtuoso may then have kept its removals, the last ID's among them.
	failed bool
	// proposed, if set, is the witness for the next request.
	proposed rdf.Quad
}

const vocabulary = "urn:quadfeed:"

var (
	stateGraph   = iri(vocabulary + "state")
	bookmarkType = iri(vocabulary + "Bookmark")
)

// Positions of a store that is at no point of the log.
const (
	mending = "mending"
	// unclaimed is for a store that had no bookmark, and so may hold others' quads.
	unclaimed = "unclaimed"
)

func newBookmark(feed string) *bookmark {
	return &bookmark{subject: iri(vocabulary + "feed:" + url.PathEscape(feed))}
}

// position names a point by its offsets.
func position(p cut.Point) string {
	parts := []string{"at"}
	for _, partition := range slices.Sorted(maps.Keys(p.Offsets)) {
		if offset := p.Offsets[partition]; offset != 0 {
			parts = append(parts, fmt.Sprintf("%d:%d", partition, offset))
		}
	}
	return strings.Join(parts, " ")
}

func (b *bookmark) read(ctx context.Context, query *endpoint) error {
	b.quads = nil
	return query.selectQuads(ctx, fmt.Sprintf("SELECT ?p ?o WHERE { GRAPH %s { %s ?p ?o } }", stateGraph, b.subject), func(q rdf.Quad) error {
		q.Subject, q.Graph = b.subject, stateGraph
		b.quads = append(b.quads, q)
		return nil
	})
}

func (b *bookmark) values(predicate string) (values []string) {
	for _, q := range b.quads {
		if q.Predicate.Value == predicate {
			values = append(values, q.Object.Value)
		}
	}
	return values
}

// only returns the value of a property, or "" unless it has exactly one.
func (b *bookmark) only(property string) string {
	if values := b.values(vocabulary + property); len(values) == 1 {
		return values[0]
	}
	return ""
}

// claimsGraphs reports whether the view's graphs were left to us, so that what the view lacks may be removed from them.
func (b *bookmark) claimsGraphs() bool { return len(b.quads) > 0 && b.only("position") != unclaimed }

// flaw says what the bookmark shows to have happened to the store, or "".
func (b *bookmark) flaw() string {
	id := b.only("request")
	switch {
	case len(b.quads) == 0 && slices.Contains(b.expected, ""):
		return ""
	case len(b.quads) == 0:
		return "it has no bookmark, as when it has been emptied"
	case len(b.values(rdf.Type)) == 0:
		return "it has been emptied"
	case b.failed && len(b.values(vocabulary+"request")) == 0:
		return ""
	case id == "":
		return "it has been restored from a backup, or has carried out a request out of turn"
	case !slices.Contains(b.expected, id):
		return "its bookmark is not where it was left, as when it has been restored from a backup"
	}
	return ""
}

// move returns the changes that go with a request, and the request's ID. A request that is sent again has the same ID.
func (b *bookmark) move(with []Change, to cut.Point, at string, first bool) (changes []Change, id string) {
	hash := xxh3.New()
	_, _ = fmt.Fprintln(hash, b.values(vocabulary+"request"), at, to.Cut, to.Partial)
	var text []byte
	for _, c := range with {
		text = strconv.AppendBool(c.Quad.Object.Append(c.Quad.Predicate.Append(c.Quad.Subject.Append(c.Quad.Graph.Append(text[:0])))), c.Present)
		_, _ = hash.Write(text)
	}
	id = fmt.Sprintf("%016x", hash.Sum64())

	for _, q := range b.quads {
		if q.Object != bookmarkType {
			changes = append(changes, Change{q, false})
		}
	}
	add := func(predicate string, object rdf.Term) {
		changes = append(changes, Change{rdf.Quad{Subject: b.subject, Predicate: iri(predicate), Object: object, Graph: stateGraph}, true})
	}
	if first {
		add(rdf.Type, bookmarkType)
	}
	add(vocabulary+"request", rdf.Typed(id, ""))
	add(vocabulary+"position", rdf.Typed(at, ""))
	add(vocabulary+"whole", rdf.Typed(strconv.FormatBool(!to.Partial), rdf.XSD+"boolean"))
	witness := b.proposed
	if witness == (rdf.Quad{}) && at != mending && at != unclaimed {
		witness = witnessAfter(b.witness(), with)
	}
	if witness != (rdf.Quad{}) {
		add(vocabulary+"witness", rdf.Typed(witness.String(), ""))
	}
	if to.Cut != 0 {
		add(vocabulary+"cut", rdf.Typed(strconv.FormatInt(to.Cut, 10), rdf.XSD+"integer"))
	}
	if to.LSN != "" {
		add(vocabulary+"lsn", rdf.Typed(to.LSN, ""))
	}
	if to.TimeMS != 0 {
		add(vocabulary+"time", rdf.Typed(time.UnixMilli(to.TimeMS).UTC().Format(time.RFC3339Nano), rdf.XSD+"dateTime"))
	}
	return changes, id
}
