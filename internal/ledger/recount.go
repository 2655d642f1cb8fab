package ledger

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// tallyChanges collects what pages that come from the topic do to the tallies.
type tallyChanges struct {
	by   map[tallyKey]int
	keys tallyKeys
}

func newTallyChanges() *tallyChanges { return &tallyChanges{by: map[tallyKey]int{}} }

func (c *tallyChanges) count(r Record, by int) error {
	if r.Value == nil || isWhole(r.Value) {
		return nil
	}
	page, err := r.Page()
	c.keys.reset(page.Subject)
	for _, e := range page.Entries {
		c.by[c.keys.of(e.quadKey())] += by
	}
	return err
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
		before, err := stored.count(key)
		if err != nil {
			return nil, err
		}
		tallies = append(tallies, tally{key, before + c.by[key]})
	}
	return tallies, nil
}

// recount works out the tallies that storing some records will lead to. No key occurs twice among them.
func (p *Partition) recount(records []Record) (tallies []tally, err error) {
	pages, err := p.pages()
	if err != nil {
		return nil, err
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
		if err := errors.Join(err, pages.Error(), changes.count(old, -1), changes.count(r, 1)); err != nil {
			return nil, err
		}
	}
	return changes.outcome(p)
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
	if err := p.cache.db.DeleteRange(p.key([]byte{tallyMark}), p.key([]byte{tallyMark + 1}), pebble.NoSync); err != nil {
		return stamp, err
	}
	pages, err := p.pages()
	if err != nil {
		return stamp, err
	}
	defer func() { err = errors.Join(err, pages.Close()) }()
	changes := newTallyChanges()
	for pages.First(); stamp.Untallied; clear(changes.by) {
		for ; pages.Valid() && len(changes.by) < talliesPerStep; pages.Next() {
			value, err := pages.ValueAndErr()
			if err := errors.Join(err, changes.count(Record{pages.Key()[partitionSize:], value}, 1)); err != nil {
				return stamp, err
			}
		}
		tallies, err := changes.outcome(p)
		if err := errors.Join(err, pages.Error(), stop()); err != nil {
			return stamp, err
		}
		stamp.Untallied = pages.Valid()
		if err := p.Apply(Writes{tallies: tallies}, stamp); err != nil {
			return stamp, err
		}
	}
	return stamp, nil
}
