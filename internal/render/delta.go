package render

import (
	"iter"
	"slices"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// delta turns the difference between fresh and published entries into records.
type delta struct {
	result       *Rendered
	lsn          string
	old, out, in []ledger.Entry
	change       ledger.Change
	buffer       []byte
	prefixes     []string
	texts        textSlab
}

func newDelta(result *Rendered) *delta {
	return &delta{result: result, lsn: result.Position.LSN.String()}
}

// prefixesOf yields the ledger's prefix for each rule of the mark, in a buffer that it reuses.
func prefixesOf(m *mark.Mark, plan *rule.Plan, buffer []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if m.Retired != "" {
			yield([]byte(m.Retired))
			return
		}
		for _, id := range m.Rules.IDs {
			if plan.Rule(id) == nil {
				continue // A recheck retires such entries, once the rules that replace them are swept.
			}
			if buffer = ledger.AppendPrefix(buffer[:0], id, m.Binding, m.Via); m.Narrow {
				buffer = ledger.AppendObject(buffer, m.ObjectBinding)
			}
			if !yield(buffer) {
				return
			}
		}
	}
}

// covered returns the published entries that a subject's marks cover, in order. They are valid until the next call.
func (c *delta) covered(plan *rule.Plan, s *subjectWork, published *ledger.Subject) []ledger.Entry {
	// Asking costs a large subject a page, and spares a new one a search for each rule.
	if c.old = c.old[:0]; s.marks[0].Via == "" && published.Empty() {
		return nil
	}
	c.buffer, c.prefixes = slices.Grow(c.buffer[:0], 512), c.prefixes[:0]
	for i := range s.marks {
		for prefix := range prefixesOf(&s.marks[i], plan, c.buffer) {
			c.prefixes = append(c.prefixes, c.texts.keep(prefix))
		}
	}
	for _, prefix := range outermost(c.prefixes) {
		c.old = published.AppendRange(c.old, prefix)
	}
	return c.old
}

// replace puts fresh in the place of old, both sorted. With whole, the changeset has all of the subject's state.
func (c *delta) replace(s *subjectWork, published *ledger.Subject, old, fresh []ledger.Entry, whole bool) {
	c.out, c.in = ledger.AppendWithout(c.out[:0], old, fresh), ledger.AppendWithout(c.in[:0], fresh, old)
	c.change = ledger.Change{Lost: c.change.Lost[:0], Gained: c.change.Gained[:0]}
	change := &c.change
	published.Replace(c.out, c.in, change)
	if whole {
		before := published.AppendRange(nil, "")
		change.Lost, change.Gained = ledger.Quads(before), ledger.Quads(append(ledger.AppendWithout(nil, before, c.out), c.in...))
	}
	c.result.Removed += len(change.Lost)
	c.result.Added += len(change.Gained)
	for _, scope := range scopes(s.term, change) {
		c.result.Changesets = append(c.result.Changesets, changeset.Changeset{
			Subject: s.term + scope, LSN: c.lsn, TimeMS: s.timeMS,
			Removed: c.lines(s.term, scope, change.Lost), Added: c.lines(s.term, scope, change.Gained),
		})
	}
}

func sortedSet(entries []ledger.Entry) []ledger.Entry {
	slices.Sort(entries)
	return slices.Compact(entries)
}

var unscoped = []string{""}

// scopes lists the subjects that a change is about: a blank node is another one in each graph.
func scopes(subject string, change *ledger.Change) (list []string) {
	if len(change.Lost)+len(change.Gained) == 0 {
		return nil
	}
	if subject[0] != '_' {
		return unscoped
	}
	for _, e := range slices.Concat(change.Lost, change.Gained) {
		list = append(list, e.Fields().Scope)
	}
	slices.Sort(list)
	return slices.Compact(list)
}

func (c *delta) lines(subject, scope string, entries []ledger.Entry) string {
	c.buffer = slices.Grow(c.buffer[:0], ledger.Size(entries)+len(entries)*len(subject))
	for _, e := range entries {
		if subject[0] != '_' || e.Fields().Scope == scope {
			c.buffer = e.AppendLine(c.buffer, subject)
		}
	}
	return string(c.buffer)
}
