package ledger

import (
	"bytes"
	"errors"
	"maps"
	"slices"
)

// tallyChanges collects what pages that come from the topic do to the tallies.
type tallyChanges struct {
	by   map[tallyKey]int
	keys tallyKeys
	// index has what they do to the index.
	index []indexChange
}

func newTallyChanges() *tallyChanges { return &tallyChanges{by: map[tallyKey]int{}} }

// replace counts a page's new value in the place of its old one. Either may be nil.
func (c *tallyChanges) replace(key, old, value []byte) error {
	before, oldErr := c.count(Record{key, old}, -1)
	after, err := c.count(Record{key, value}, 1)
	c.index = reindex(c.index, key, before, after)
	return errors.Join(oldErr, err)
}

// count returns the page's entries, if it had to decode them.
func (c *tallyChanges) count(r Record, by int) ([]Entry, error) {
	if r.Value == nil || isWhole(r.Value) && !hasTraces(r.Value) {
		return nil, nil
	}
	page, err := r.Page()
	if !isWhole(r.Value) {
		c.keys.reset(page.Subject)
		for _, e := range page.Entries {
			c.by[c.keys.of(e.quadKey())] += by
		}
	}
	return page.WithTraces, err
}

// outcome adds the changes to the stored tallies.
func (c *tallyChanges) outcome(p *Partition) (tallies []tally, err error) {
	stored, err := p.newTallyReader()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, stored.iter.Close()) }()
	maps.DeleteFunc(c.by, func(_ tallyKey, change int) bool { return change == 0 })
	for _, key := range slices.SortedFunc(maps.Keys(c.by), compareTallyKeys) {
		before, err := stored.count(key, false)
		if err != nil {
			return nil, err
		}
		tallies = append(tallies, tally{key, before + c.by[key]})
	}
	return tallies, nil
}

// recount works out the tallies and the changes to the index that storing some records will lead to. No key occurs twice among them.
func (p *Partition) recount(records []Record) (tallies []tally, index []indexChange, err error) {
	pages, err := p.pages()
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, pages.Close()) }()
	changes, key := newTallyChanges(), p.key(nil)
	for _, r := range records {
		if string(r.Key) == checkpointKey {
			continue
		}
		old := Record{Key: r.Key}
		if key = append(key[:partitionSize], r.Key...); pages.SeekPrefixGE(key) && bytes.Equal(pages.Key(), key) {
			old.Value, err = pages.ValueAndErr()
		}
		if err := errors.Join(err, pages.Error(), changes.replace(r.Key, old.Value, r.Value)); err != nil {
			return nil, nil, err
		}
	}
	tallies, err = changes.outcome(p)
	return tallies, changes.index, err
}

// talliesPerStep bounds the memory that Tally takes.
const talliesPerStep = 20_000

// Tally makes an untallied partition fit for a Reader, and returns its new stamp. One pass over
// the last version of each page costs far less than keeping count through all the topic's versions.
// It gives up if stop returns an error, and the next call starts over.
func (p *Partition) Tally(stamp Stamp, stop func() error) (_ Stamp, err error) {
	if !stamp.Untallied {
		return stamp, nil
	}
	if err := p.deleteRange([]byte{tallyMark}, []byte{indexMark + 1}); err != nil {
		return stamp, err
	}
	pages, err := p.pages()
	if err != nil {
		return stamp, err
	}
	defer func() { err = errors.Join(err, pages.Close()) }()
	changes := newTallyChanges()
	for pages.First(); stamp.Untallied; clear(changes.by) {
		for ; pages.Valid() && len(changes.by)+len(changes.index) < talliesPerStep; pages.Next() {
			value, err := pages.ValueAndErr()
			if err := errors.Join(err, changes.replace(pages.Key()[partitionSize:], nil, value)); err != nil {
				return stamp, err
			}
		}
		tallies, err := changes.outcome(p)
		if err := errors.Join(err, pages.Error(), stop()); err != nil {
			return stamp, err
		}
		stamp.Untallied = pages.Valid()
		if err := p.Apply(Writes{tallies: tallies, index: changes.index}, stamp); err != nil {
			return stamp, err
		}
		changes.index = changes.index[:0]
	}
	return stamp, nil
}
