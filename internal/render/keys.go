package render

import (
	"slices"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// followKeys puts in the place of each mark by key the marks for the cells that the ledger traces to its row.
// A row may be behind any number of them, so whenever they fill a budget it hands them to render.
func (r *Renderer) followKeys(marks []mark.Mark, render func([]mark.Mark) error) ([]mark.Mark, error) {
	byKey := map[rule.RowKey][]mark.Mark{}
	marks = slices.DeleteFunc(marks, func(m mark.Mark) bool {
		if m.Key != 0 {
			byKey[m.Key] = append(byKey[m.Key], m)
		}
		return m.Key != 0
	})
	if len(byKey) == 0 {
		return marks, nil
	}
	var found []mark.Mark
	var keys []string
	sets, room := ruleSets{}, r.Budget
	err := ledger.EachTrace(r.Ledger, byKey, func(subject string, trace ledger.Entry, causes []mark.Mark) error {
		traced := r.Plan.Rule(trace.Rule())
		if traced == nil {
			return nil
		}
		var m mark.Mark
		for _, cause := range causes {
			if !slices.Contains(cause.Rules.IDs, traced.ID) {
				continue
			}
			if m.Rules == nil {
				m = mark.Mark{Rules: sets.of(traced.ID), Subject: subject, TimeMS: cause.TimeMS, Newest: cause.Newest}
			} else if m.TimeMS = min(m.TimeMS, cause.TimeMS); m.Newest != cause.Newest {
				m.Newest = 0
			}
		}
		if m.Rules == nil {
			return nil
		}
		fields := ledger.Entry(strings.Clone(string(trace))).Fields() // The trace is part of a whole page.
		if m.Binding = fields.Binding; traced.TracesCells && r.Form == changeset.Net {
			keys, _ = fields.Via.AppendKeys(keys[:0])
			if m.Via, m.Narrow = fields.Via, len(keys) == len(traced.Via.Columns); m.Narrow {
				m.ObjectBinding = fields.ObjectBinding
			}
		}
		if found, room = append(found, m), room-len(trace)-bytesPerEntry; room > 0 {
			return nil
		}
		full := found
		found, room = nil, r.Budget
		return render(full)
	})
	return append(marks, found...), err
}

// sharedTrace is a trace with those of a query's rules that have it.
type sharedTrace struct {
	*rule.Trace
	rules []*rule.Rule
}

func tracesOf(q *cellQuery) (traces []sharedTrace) {
	for _, r := range q.rules {
		for _, t := range r.Traces {
			i := slices.IndexFunc(traces, func(s sharedTrace) bool { return s.Trace == t })
			if i < 0 {
				i, traces = len(traces), append(traces, sharedTrace{Trace: t})
			}
			traces[i].rules = append(traces[i].rules, r)
		}
	}
	return traces
}

// traceQuery finds the keys behind a query's cells. It must run after that query.
func (e *evaluation) traceQuery(q *cellQuery, t sharedTrace, parameters [][]byte) replica.Query {
	first := t.rules[0]
	return replica.Query{
		SQL: t.Select(first, q.viaKeys, q.object != nil).SQL, Parameters: parameters, ByIndex: first.Indexed,
		Done: func(took time.Duration) { e.Meter.Queried(tableOf(first), took) },
		Row: func(row [][]byte) error {
			e.traceRow(q, t, row)
			return e.afterRow()
		},
	}
}

func (e *evaluation) traceRow(q *cellQuery, t sharedTrace, row [][]byte) {
	take := func(n int) (values [][]byte) {
		values, row = row[:n], row[n:]
		return values
	}
	first, subject := t.rules[0], q.group.Subject
	var ok bool
	if e.key, ok = rule.AppendBinding(e.key[:0], subject.Types, take(len(subject.Types))); !ok {
		return
	}
	e.key, e.via, e.object = append(e.key, 0), e.via[:0], e.object[:0]
	if first.TracesCells {
		via := take(len(first.Via.Types))
		e.via, _ = rule.AppendVia(e.via, first.Via.Types, via)
		if e.key, ok = rule.AppendVia(e.key, first.Via.Types, via[:q.viaKeys]); !ok {
			return
		}
		if e.object, ok = rule.AppendBinding(e.object, first.Object.Types, take(len(first.Object.Types))); !ok {
			return
		}
		if q.object != nil {
			e.key = append(e.key, e.object...)
		}
	}
	target := q.targets[string(e.key)]
	if target == nil || target.subject.term == "" || len(e.object) > reject.MaxLiteralBytes {
		return
	}
	for _, k := range t.Keys {
		if e.key, ok = rule.AppendBinding(e.key[:0], k.Types, take(len(k.Types))); !ok {
			continue
		}
		key := rule.KeyOf(k.Name, e.key)
		for _, r := range t.rules {
			if slices.Contains(target.yielding, r) || !r.Steady && slices.Contains(target.rules, r) {
				e.entry = ledger.AppendTrace(e.entry[:0], r.ID, target.binding, e.via, e.object, key)
				e.keep(target.subject)
			}
		}
	}
}
