package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Writes are the records for the ledger topic that some changes call for, and what the cache stores with them.
type Writes struct {
	Records []Record
	tallies []tally
	index   []indexChange
}

// Change has one entry for each quad that lost all its support, or gained its first.
type Change struct {
	Lost, Gained []Entry
}

// support says how many entries a quad has, and by how many that changes.
type support struct {
	quad           string
	entry          Entry
	before, change int
}

// appendSupport counts entries by their quads, and sorts those. It leaves out a quad whose count stays.
func appendSupport(list []support, out, in []Entry) []support {
	list = slices.Grow(list, len(out)+len(in))
	for _, e := range out {
		if !e.IsTrace() {
			list = append(list, support{quad: e.quadKey(), entry: e, change: -1})
		}
	}
	for _, e := range in {
		if !e.IsTrace() {
			list = append(list, support{quad: e.quadKey(), entry: e, change: 1})
		}
	}
	slices.SortFunc(list, func(a, b support) int { return strings.Compare(a.quad, b.quad) })
	kept := list[:0]
	for _, s := range list {
		if last := len(kept) - 1; last >= 0 && kept[last].quad == s.quad {
			kept[last].change += s.change
		} else {
			kept = append(kept, s)
		}
	}
	return slices.DeleteFunc(kept, func(s support) bool { return s.change == 0 })
}

// Replace takes out entries that the subject has, and puts in entries that it
// lacks, and adds the outcome to change. Both lists are sorted and hold no
// repeats. Nothing is stored: the reader's writes go to Kafka first.
func (s *Subject) Replace(out, in []Entry, change *Change) {
	if len(out)+len(in) == 0 {
		return
	}
	r := s.reader
	r.support = appendSupport(r.support[:0], out, in)
	if first := s.locate(least(out, in)); s.whole {
		s.replaceWhole(first, out, in)
	} else {
		s.replacePages(out, in)
		s.tally(r.support, true)
	}
	for _, q := range r.support {
		switch {
		case q.before+q.change < 0:
			r.err = cmp.Or(r.err, fmt.Errorf("the ledger cache has miscounted a quad of %s: delete the state directory", s.term))
		case q.before == 0:
			change.Gained = append(change.Gained, q.entry)
		case q.before+q.change == 0:
			change.Lost = append(change.Lost, q.entry)
		}
	}
}

// least returns the first entry of two sorted lists, which are not both empty.
func least(a, b []Entry) string {
	if len(b) == 0 || len(a) > 0 && a[0] < b[0] {
		return string(a[0])
	}
	return string(b[0])
}

func (s *Subject) replaceWhole(p *page, out, in []Entry) {
	r := s.reader
	for _, e := range p.entries {
		if e.IsTrace() {
			continue
		}
		if i, found := slices.BinarySearchFunc(r.support, e.quadKey(), func(s support, quad string) int { return strings.Compare(s.quad, quad) }); found {
			r.support[i].before++
		}
	}
	if entries := r.merge(p.entries, out, in); Size(entries) <= wholeSize {
		s.write(End, p.entries, entries, true)
	} else {
		s.split(End, p.entries, entries)
		if len(p.entries) == 0 {
			s.tally(r.support, false)
		} else {
			s.tally(appendSupport(nil, nil, entries), false)
		}
	}
}

func (s *Subject) replacePages(out, in []Entry) {
	for len(out)+len(in) > 0 {
		p := s.locate(least(out, in))
		leaving, _ := slices.BinarySearch(out, Entry(p.end))
		coming, _ := slices.BinarySearch(in, Entry(p.end))
		s.split(p.end, p.entries, s.reader.merge(p.entries, out[:leaving], in[:coming]))
		out, in = out[leaving:], in[coming:]
	}
}

// tally writes the quads' new tallies. If the subject has had tallies, it first reads them into before.
func (s *Subject) tally(quads []support, had bool) {
	r := s.reader
	r.tallyKeys.reset(s.term)
	first := len(r.writes.tallies)
	r.writes.tallies = slices.Grow(r.writes.tallies, len(quads))
	for i, q := range quads {
		r.writes.tallies = append(r.writes.tallies, tally{r.tallyKeys.of(q.quad), i}) // The count says which quad it is, until they are sorted.
	}
	tallies := r.writes.tallies[first:]
	slices.SortFunc(tallies, func(a, b tally) int { return compareTallyKeys(a.key, b.key) })
	for i, t := range tallies {
		q := &quads[t.count]
		if had && r.err == nil {
			q.before, r.err = r.tallies.count(t.key, len(tallies) >= ManySearches)
		}
		tallies[i].count = q.before + q.change
	}
}

// merge returns entries without out and with in. The result is valid until the next call.
func (r *Reader) merge(entries, out, in []Entry) []Entry {
	r.merged = r.merged[:0]
	for len(out)+len(in) > 0 {
		if len(in) == 0 || len(out) > 0 && out[0] < in[0] {
			i, found := slices.BinarySearch(entries, out[0])
			if r.merged, entries, out = append(r.merged, entries[:i]...), entries[i:], out[1:]; found {
				entries = entries[1:]
			}
		} else {
			i, _ := slices.BinarySearch(entries, in[0])
			r.merged, entries, in = append(append(r.merged, entries[:i]...), in[0]), entries[i:], in[1:]
		}
	}
	r.merged = append(r.merged, entries...)
	return r.merged
}

// split writes entries to as many pages as they need, the last of which has this end, and takes the place of old.
func (s *Subject) split(end string, old, entries []Entry) {
	for n := fitting(entries); n < len(entries); n = fitting(entries) {
		s.write(separator(entries[n-1], entries[n]), nil, entries[:n], false)
		entries = entries[n:]
	}
	s.write(end, old, entries, false)
}

// write deletes a page that has no entries.
func (s *Subject) write(end string, old, entries []Entry, whole bool) {
	r := s.reader
	r.encoded = appendPageKey(r.encoded[:0], s.term, end)
	size := len(r.encoded)
	if len(entries) > 0 {
		r.encoded = appendPage(r.encoded, entries, whole)
	}
	both := bytes.Clone(r.encoded)
	record := Record{Key: both[:size:size]}
	if len(entries) > 0 {
		record.Value = both[size:]
	}
	r.writes.Records = append(r.writes.Records, record)
	indexed := len(r.writes.index)
	r.writes.index = reindex(r.writes.index, record.Key, old, entries)
	if r.written += len(both) + (len(r.writes.index)-indexed)*(48+len(record.Key)); r.written > r.budget && r.err == nil {
		r.err = ErrOverBudget
	}
}
