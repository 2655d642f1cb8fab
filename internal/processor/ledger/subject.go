package ledger

import (
	"bytes"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

// ErrOverBudget says that a Reader has loaded more than it may.
var ErrOverBudget = errors.New("too much to hold in memory at once")

// Reader loads subjects from a partition as it was when the Reader was made.
// It is quickest if they come in sorted order.
type Reader struct {
	partition *Partition
	iter      *pebble.Iterator
	// budget is the number of bytes left to load.
	budget int
	key    []byte
	err    error
}

// NewReader returns a reader that fails once it has loaded budget bytes.
func (p *Partition) NewReader(budget int) (*Reader, error) {
	iter, err := p.pages()
	return &Reader{partition: p, iter: iter, budget: budget}, err
}

// Err returns the first failure. After one, subjects seem empty, and results must be dropped.
func (r *Reader) Err() error { return r.err }

// Close releases the reader and returns the first failure.
func (r *Reader) Close() error {
	if err := r.iter.Close(); r.err == nil {
		r.err = err
	}
	return r.err
}

// Subject is one subject's entries, of which only the pages in use are in memory.
type Subject struct {
	reader *Reader
	term   string
	// pages are those loaded, sorted by bound.
	pages []*page
}

type page struct {
	// The page covers [bound, end). The last page has no end.
	bound, end string
	entries    []Entry
	stored     bool
}

// Subject starts work on a subject, given as N-Quads text without a scope.
func (r *Reader) Subject(term string) *Subject { return &Subject{reader: r, term: term} }

// locate returns the page that covers a key.
func (s *Subject) locate(key string) *page {
	i, exact := slices.BinarySearchFunc(s.pages, key, func(p *page, key string) int { return strings.Compare(p.bound, key) })
	if exact {
		return s.pages[i]
	}
	if i > 0 && (s.pages[i-1].end == "" || key < s.pages[i-1].end) {
		return s.pages[i-1]
	}
	if len(s.pages) == 0 && key != "" {
		s.locate("") // Most subjects have one page at most, which a forward seek finds sooner.
		return s.locate(key)
	}
	p := s.load(key)
	s.pages = slices.Insert(s.pages, i, p)
	return p
}

func (s *Subject) load(key string) *page {
	r, p := s.reader, &page{}
	if r.err != nil {
		return &page{bound: key}
	}
	r.key = append(append(append(r.key[:0], r.partition.prefix...), s.term...), 0)
	prefix := len(r.key)
	inSubject := func() bool { return r.iter.Valid() && bytes.HasPrefix(r.iter.Key(), r.key[:prefix]) }
	if key == "" {
		r.iter.SeekPrefixGE(r.key)
		p.stored = inSubject() && len(r.iter.Key()) == prefix
	} else {
		// The page before the first stored one is loaded already, so there is a page to find.
		// When pages are read in a row, the iterator is already there.
		if r.key = append(r.key, key...); !r.iter.Valid() || !bytes.Equal(r.iter.Key(), r.key) {
			r.key = append(r.key, 0)
			r.iter.SeekLT(r.key)
		}
		p.stored = inSubject()
	}
	if p.stored {
		p.bound = string(r.iter.Key()[prefix:])
		p.entries, r.err = readPage(r.iter)
		for _, e := range p.entries {
			r.budget -= len(e)
		}
		r.iter.Next()
	}
	if inSubject() {
		p.end = string(r.iter.Key()[prefix:])
	}
	if r.err = errors.Join(r.err, r.iter.Error()); r.err == nil && r.budget < 0 {
		r.err = ErrOverBudget
	}
	if r.err != nil {
		return &page{bound: key}
	}
	return p
}

// Empty reports whether the subject has no entries.
func (s *Subject) Empty() bool {
	first := s.locate("")
	return !first.stored && first.end == ""
}

// withPrefix yields the entries that have a prefix, in order.
func (s *Subject) withPrefix(prefix string) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for p := s.locate(prefix); ; p = s.locate(p.end) {
			i, _ := slices.BinarySearch(p.entries, Entry(prefix))
			for ; i < len(p.entries) && strings.HasPrefix(string(p.entries[i]), prefix); i++ {
				if !yield(p.entries[i]) {
					return
				}
			}
			if p.end == "" || !strings.HasPrefix(p.end, prefix) {
				return
			}
		}
	}
}

// AppendRange appends the entries that have a prefix, in order.
func (s *Subject) AppendRange(dst []Entry, prefix string) []Entry {
	for e := range s.withPrefix(prefix) {
		dst = append(dst, e)
	}
	return dst
}

// HasMoreThan reports whether over limit entries have a prefix. It reads no more than it takes to tell.
func (s *Subject) HasMoreThan(limit int, prefix string) bool {
	for range s.withPrefix(prefix) {
		if limit--; limit < 0 {
			return true
		}
	}
	return false
}

// Change is the outcome of replacing some entries.
type Change struct {
	// Lost and Gained have one entry for each quad that lost all its support, or gained its first.
	Lost, Gained []Entry
	Pages        []Record
}

// Replace takes out entries that the subject has, and puts in entries that it
// lacks. Both lists are sorted and hold no repeats. Nothing is stored: the
// change's pages go to Kafka first.
func (s *Subject) Replace(out, in []Entry) (change Change) {
	if len(out)+len(in) == 0 {
		return change
	}
	type support struct{ before, change int }
	quads := make(map[string]support, len(out)+len(in))
	for i, list := range [][]Entry{out, in} {
		for _, e := range list {
			key := e.quadKey()
			quads[key] = support{change: quads[key].change + 2*i - 1}
		}
	}
	s.loadSupport(func(cell string) {
		for key := range quads {
			s.AppendRange(nil, cell+key)
		}
	})
	for _, p := range s.pages {
		for _, e := range p.entries {
			key := e.quadKey()
			if q, touched := quads[key]; touched {
				quads[key] = support{q.before + 1, q.change}
			}
		}
	}
	for i, list := range [][]Entry{out, in} {
		for _, e := range list {
			key := e.quadKey()
			switch q, pending := quads[key]; {
			case pending && i == 0 && q.before+q.change == 0:
				change.Lost = append(change.Lost, e)
			case pending && i == 1 && q.before == 0:
				change.Gained = append(change.Gained, e)
			}
			delete(quads, key)
		}
	}
	change.Pages = s.rewrite(out, in)
	return change
}

// loadSupport loads every page that could hold another entry for the quads at
// hand. It steps over the middle of a cell that spans pages, and leaves it to seek.
func (s *Subject) loadSupport(seek func(cell string)) {
	const afterEveryField = "\xff\xff\xff"
	for p := s.locate(""); p.end != ""; {
		next := p.end
		if len(p.entries) > 0 {
			if cell := p.entries[len(p.entries)-1].Cell(); strings.HasPrefix(p.end, cell) {
				seek(cell)
				next = cell + afterEveryField
			}
		}
		p = s.locate(next)
	}
}

func (s *Subject) rewrite(out, in []Entry) (records []Record) {
	for len(out)+len(in) > 0 {
		p := s.locate(string(slices.Min(slices.Concat(out[:min(1, len(out))], in[:min(1, len(in))]))))
		var leaving, coming []Entry
		leaving, out = p.covered(out)
		coming, in = p.covered(in)
		entries := Without(p.entries, leaving)
		if len(entries) == 0 {
			entries = coming
		} else if len(coming) > 0 {
			entries = append(entries, coming...)
			slices.Sort(entries)
		}
		if len(entries) == 0 {
			records = append(records, Record{Key: pageKey(s.term, p.bound)})
		}
		for bound := p.bound; len(entries) > 0; {
			n := fitting(entries)
			records = append(records, Record{Key: pageKey(s.term, bound), Value: encodePage(entries[:n])})
			if n < len(entries) {
				bound = separator(entries[n-1], entries[n])
			}
			entries = entries[n:]
		}
	}
	return records
}

func (p *page) covered(entries []Entry) (covered, rest []Entry) {
	if p.end == "" {
		return entries, nil
	}
	n, _ := slices.BinarySearch(entries, Entry(p.end))
	return entries[:n], entries[n:]
}

// fitting returns how many entries go in the next page. A page that splits is left with room to grow.
func fitting(entries []Entry) int {
	size, withRoom := 0, 1
	for i, e := range entries {
		if size += len(e); size > pageSize {
			return withRoom
		} else if size <= pageSize*2/3 {
			withRoom = i + 1
		}
	}
	return len(entries)
}

// separator returns the shortest key above a and not above b.
func separator(a, b Entry) string {
	n := 0
	for n < len(a) && a[n] == b[n] {
		n++
	}
	return string(b[:n+1])
}

// Without returns a new list of the entries of a that b lacks. Both are sorted.
func Without(a, b []Entry) (rest []Entry) {
	for _, e := range a {
		for len(b) > 0 && b[0] < e {
			b = b[1:]
		}
		if len(b) == 0 || b[0] != e {
			rest = append(rest, e)
		}
	}
	return rest
}
