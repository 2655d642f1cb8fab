package ledger

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"
	"sort"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

// ErrOverBudget says that a Reader has loaded more than it may.
var ErrOverBudget = errors.New("too much to hold in memory at once")

// ManySearches within one subject are quicker as a walk.
const ManySearches = 4

// Reader loads subjects from a partition as it was when the Reader was made, and collects the
// writes that their changes call for. It is quickest if subjects come in sorted order.
type Reader struct {
	partition *Partition
	pages     *pebble.Iterator
	tallies   tallyReader
	// budget is the number of bytes for the pages written, with those of the subject at hand.
	budget  int
	written int
	err     error
	writes  Writes

	// walker is for searches that come close together and in order. Each goes on from the last, where one of pages starts afresh in every file.
	walker *pebble.Iterator

	subject      Subject
	key, encoded []byte
	merged       []Entry
	support      []support
	tallyKeys    tallyKeys
}

// NewReader returns a reader that fails once it holds more than budget bytes.
func (p *Partition) NewReader(budget int) (r *Reader, err error) {
	r = &Reader{partition: p, budget: budget}
	if r.pages, err = p.pages(); err != nil {
		return nil, err
	}
	if r.tallies, err = p.newTallyReader(); err != nil {
		return nil, errors.Join(err, r.pages.Close())
	}
	return r, nil
}

// Err returns the first failure. After one, subjects seem empty, and results must be dropped.
func (r *Reader) Err() error { return r.err }

// Writes returns what the changes so far call for.
func (r *Reader) Writes() Writes { return r.writes }

// Written returns the size of the pages among those writes.
func (r *Reader) Written() int { return r.written }

// Close releases the reader and returns the first failure.
func (r *Reader) Close() (err error) {
	if r.walker != nil {
		err = r.walker.Close()
	}
	return cmp.Or(r.err, err, r.pages.Close(), r.tallies.iter.Close())
}

// Subject is one subject's entries, of which only the pages in use are in memory.
type Subject struct {
	reader *Reader
	term   string
	// pages are those loaded, in order, and held is their size.
	pages []*page
	held  int
	// whole says that the subject has one whole page, or none. It is known once a page is loaded.
	whole bool
	// Walk says that searches will come close together and in order.
	Walk bool
}

type page struct {
	// The page is known to cover [from, end).
	from, end string
	entries   []Entry
}

// Subject starts work on a subject, given as N-Quads text without a scope, and ends that on the one before.
func (r *Reader) Subject(term string) *Subject {
	clear(r.subject.pages)
	r.subject = Subject{reader: r, term: term, pages: r.subject.pages[:0]}
	return &r.subject
}

// seek finds the subject's first page from the reader's key on.
func (s *Subject) seek() (pages *pebble.Iterator, found bool) {
	r := s.reader
	if s.Walk && r.walker == nil {
		r.walker, _ = r.pages.Clone(pebble.CloneOptions{}) // It fails only for an iterator that is closed.
	}
	if !s.Walk || r.walker == nil {
		return r.pages, r.pages.SeekPrefixGE(r.key)
	}
	return r.walker, r.walker.SeekGE(r.key) && bytes.HasPrefix(r.walker.Key(), r.key[:partitionSize+len(s.term)+1])
}

// locate returns the page that covers a key.
func (s *Subject) locate(key string) *page {
	i := sort.Search(len(s.pages), func(i int) bool { return key < s.pages[i].end })
	if i < len(s.pages) && s.pages[i].from <= key {
		return s.pages[i]
	}
	r, p := s.reader, &page{from: key, end: End}
	if r.err != nil {
		return p
	}
	r.key = append(appendPageKey(append(r.key[:0], r.partition.prefix...), s.term, key), 0)
	pages, found := s.seek()
	if at := partitionSize + len(s.term) + 1; found && len(pages.Key()) > at+1 {
		p.end = string(pages.Key()[at+1:])
	}
	switch r.err = pages.Error(); {
	case i < len(s.pages) && s.pages[i].end == p.end:
		s.pages[i].from = key
		return s.pages[i]
	case found:
		s.load(p, pages)
	case key == "":
		s.whole = true
	case len(s.pages) == 0:
		s.locate("") // There may be pages before the key, if the last has been deleted.
		return s.locate(key)
	}
	if s.whole {
		p.from = ""
	}
	s.pages = slices.Insert(s.pages, i, p)
	return p
}

func (s *Subject) load(p *page, at *pebble.Iterator) {
	r := s.reader
	var value []byte
	if value, r.err = at.ValueAndErr(); r.err == nil {
		p.entries, s.whole, r.err = decodePage(value)
	}
	if s.held += Size(p.entries); r.err == nil && s.held > r.budget-r.written {
		r.err = ErrOverBudget
	}
}

// Empty reports whether the subject has no entries.
func (s *Subject) Empty() bool { return len(s.locate("").entries) == 0 }

// From yields in order the entries that have a prefix, from a key on.
func (s *Subject) From(key, prefix string) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		key = max(key, prefix)
		for p := s.locate(key); ; p = s.locate(p.end) {
			i, _ := slices.BinarySearch(p.entries, Entry(key))
			for ; i < len(p.entries) && strings.HasPrefix(string(p.entries[i]), prefix); i++ {
				if !yield(p.entries[i]) {
					return
				}
			}
			if p.end == End || !strings.HasPrefix(p.end, prefix) {
				return
			}
		}
	}
}

// AppendRange appends the entries that have a prefix, in order.
func (s *Subject) AppendRange(dst []Entry, prefix string) []Entry {
	for e := range s.From("", prefix) {
		dst = append(dst, e)
	}
	return dst
}

// HasMoreThan reports whether over limit entries have a prefix. It reads no more than it takes to tell.
func (s *Subject) HasMoreThan(limit int, prefix string) bool {
	for range s.From("", prefix) {
		if limit--; limit < 0 {
			return true
		}
	}
	return false
}
