package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// MaxNamedSubjects bounds Difference.Subjects.
const MaxNamedSubjects = 1000

// Difference holds the subjects whose quads in a store are not those of the view.
type Difference struct {
	Count    int
	Subjects []string // the first ones in order, as in N-Quads and as the store has them
}

// Compare compares all the quads at a SPARQL query endpoint with the view,
// which passes each its N-Quads lines. Both are sorted in a temporary directory.
//
// Numbers, booleans, times and durations are compared by value. If the store has
// real blank nodes, whose labels no query shows, all of them count as one node.
// Changes in flight are differences: compare when the store has caught up.
func Compare(ctx context.Context, store Settings, view func(each func(nquadLine []byte) error) error) (_ Difference, err error) {
	endpoint, err := store.endpoint(store.Query)
	if err != nil {
		return Difference{}, err
	}
	quads, err := newSorter()
	if err != nil {
		return Difference{}, err
	}
	defer func() { err = errors.Join(err, quads.close()) }()

	terms := Terms{store.Graph, cmp.Or(store.SkolemBase, changeset.DefaultSkolemBase)}
	pattern := "GRAPH ?g { ?s ?p ?o }"
	if terms.Graph == "" {
		pattern = "{ " + endpoint.inGraph(rdf.Term{}, "?s ?p ?o") + " } UNION { " + pattern + " }"
	}
	var blank, skolemized bool
	err = endpoint.selectQuads(ctx, "SELECT ?s ?p ?o ?g WHERE { "+pattern+" }", func(q rdf.Quad) error {
		if q.Graph == stateGraph || strings.HasPrefix(q.Subject.Value, vocabulary+"feed:") { // the default graph may be a union
			return nil
		}
		for _, t := range []rdf.Term{q.Subject, q.Object, q.Graph} {
			blank = blank || t.Kind == rdf.Blank
			skolemized = skolemized || t.Kind == rdf.IRI && strings.HasPrefix(t.Value, terms.SkolemBase)
		}
		return quads.add(q, inStore)
	})
	if err != nil {
		return Difference{}, fmt.Errorf("querying %s: %w", endpoint.name, err)
	}
	if blank && !skolemized {
		terms.SkolemBase = ""
	}
	err = view(func(line []byte) error {
		parsed, err := changeset.ParseQuads(string(line))
		for _, q := range parsed {
			err = cmp.Or(err, quads.add(terms.Rewrite(q), inView))
		}
		return err
	})
	if err != nil {
		return Difference{}, err
	}
	return quads.difference()
}

const (
	inStore = 1 << iota
	inView
)

// A sorter keeps a key on disk for each quad of each side: its subject, a zero,
// a hash of the quad, and the side. A quad on both sides thus sorts into a pair.
type sorter struct {
	dir   string
	db    *pebble.DB
	batch *pebble.Batch
}

const hashBytes = 16

func newSorter() (*sorter, error) {
	dir, err := os.MkdirTemp("", "quadfeed-verify-")
	if err != nil {
		return nil, err
	}
	db, err := pebble.Open(dir, &pebble.Options{DisableWAL: true, MemTableSize: 32 << 20, Logger: quietLogger{pebble.DefaultLogger}})
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &sorter{dir, db, db.NewBatch()}, nil
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func (s *sorter) add(q rdf.Quad, side byte) error {
	q = rdf.Quad{Subject: byValue(q.Subject), Predicate: q.Predicate, Object: byValue(q.Object), Graph: byValue(q.Graph)}
	hash := xxh3.HashString128(q.String()).Bytes()
	key := append(append(append(q.Subject.Append(nil), 0), hash[:]...), side)
	if err := s.batch.Set(key, nil, nil); err != nil || s.batch.Len() < 1<<20 {
		return err
	}
	return s.flush()
}

func (s *sorter) flush() error {
	defer s.batch.Reset()
	return s.batch.Commit(pebble.NoSync)
}

func (s *sorter) difference() (Difference, error) {
	if err := s.flush(); err != nil {
		return Difference{}, err
	}
	keys, err := s.db.NewIter(nil)
	if err != nil {
		return Difference{}, err
	}
	var d Difference
	var quad, lastSubject []byte
	for keys.First(); keys.Valid(); {
		quad = append(quad[:0], keys.Key()[:len(keys.Key())-1]...)
		if keys.Next() && bytes.HasPrefix(keys.Key(), quad) {
			keys.Next()
			continue
		}
		if subject := quad[:len(quad)-hashBytes-1]; !bytes.Equal(subject, lastSubject) {
			lastSubject = bytes.Clone(subject)
			if d.Count++; d.Count <= MaxNamedSubjects {
				d.Subjects = append(d.Subjects, changeset.Harmless(string(subject)))
			}
		}
	}
	return d, keys.Close()
}

func (s *sorter) close() error {
	return errors.Join(s.batch.Close(), s.db.Close(), os.RemoveAll(s.dir))
}
