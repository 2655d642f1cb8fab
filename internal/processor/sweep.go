package processor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// ScanTask is one key range of one of a sweep's scans. A nil bound is open.
type ScanTask struct {
	// Scan is a position in rule.Scans of the sweep's rules.
	Scan int     `json:"scan"`
	From *string `json:"from,omitempty"`
	To   *string `json:"to,omitempty"`
}

const (
	bytesPerTask = 8 << 20
	// maxCuts and maxBoundBytes keep a sweep's tasks within one Kafka record.
	maxCuts       = 500
	maxBoundBytes = 100
)

// PlanScans cuts the scans of large tables into key ranges, which workers share and which survive a crash.
func PlanScans(ctx context.Context, db *replica.DB, scans []*rule.Scan) (tasks []ScanTask, err error) {
	sizes, total := make([]int64, len(scans)), int64(0)
	for i, scan := range scans {
		if scan.Key != nil {
			if sizes[i], err = db.Size(ctx, scan.Table); err != nil {
				return nil, err
			}
			total += sizes[i]
		}
	}
	for i, scan := range scans {
		task := ScanTask{Scan: i}
		if parts := int(sizes[i] / max(bytesPerTask, total/maxCuts)); parts > 1 && scan.CanSample() {
			const sampleBytesPerPart = 200 << 10
			percent := min(100, 100*float64(parts)*sampleBytesPerPart/float64(sizes[i]))
			err := db.Read(ctx, replica.Position{}, func(s *replica.Snapshot) error {
				return s.Run(ctx, replica.Query{SQL: scan.BoundsSQL(parts, percent), Row: func(row [][]byte) error {
					if bound := string(row[0]); len(bound) <= maxBoundBytes {
						task.To = &bound
						tasks, task = append(tasks, task), ScanTask{Scan: i, From: &bound}
					}
					return nil
				}})
			})
			if err != nil {
				return nil, err
			}
		}
		tasks = append(tasks, task)
	}
	return tasks, nil
}

// Scan marks every subject in a task's range. The subjects go to a temporary
// file first, so that a sink that holds marks back does not keep a snapshot open.
func (setup Setup) Scan(ctx context.Context, scan *rule.Scan, task ScanTask, fence replica.Position, timeMS int64, spillDir string, sink MarkSink) (err error) {
	bindings := spill.NewSorter(spillDir, DefaultBudget/2)
	defer func() { err = errors.Join(err, bindings.Close()) }()
	var binding []byte
	sql, parameters := scan.Range(task.From, task.To)
	err = setup.DB.Read(ctx, fence, func(s *replica.Snapshot) error {
		sink.Begin(s.Position)
		return s.Run(ctx, replica.Query{SQL: sql, Parameters: parameters, Row: func(row [][]byte) error {
			var ok bool
			if binding, ok = rule.AppendBinding(binding[:0], scan.Subject.Types, row); !ok {
				return nil
			}
			return bindings.Add(binding)
		}})
	})
	if err != nil {
		return fmt.Errorf("scanning for %s: %w", scan.Rules[0], err)
	}
	k, lookup := &marker{plan: setup.Plan, sink: sink}, &rule.Lookup{Subject: scan.Subject}
	m := Mark{Rules: ruleSetOf(scan.Rules...), Swept: true, TimeMS: timeMS}
	return bindings.Each(func(binding []byte) error { return k.mark(m, lookup, bytes.Split(binding, []byte{0})) })
}

// Recheck is the half of a sweep that goes through the ledger, for what the scans no longer find.
type Recheck struct {
	Rules map[rule.ID]bool
	// TimeMS is the time at which the sweep began.
	TimeMS int64
}

// recheckEntries is the number of entries that one step reads, so that live marks get their turn.
const recheckEntries = 20_000

// RecheckMarks marks the swept cells of some pages, and retires the entries of
// rules that the plan lacks. It returns the cursor for the next step, or nil at the end.
func (r *Renderer) RecheckMarks(recheck Recheck, cursor []byte) (marks []Mark, next []byte, err error) {
	sets, read, size := ruleSets{}, 0, 0
	var subject, head string // of the last wide mark
	next, err = r.Ledger.Scan(cursor, func(page ledger.Page) bool {
		served := 0
		for _, e := range page.Entries {
			known := r.Plan.Rule(e.Rule()) != nil
			if known && !recheck.Rules[e.Rule()] {
				continue
			} else if known && page.Subject == subject && e.Head() == head {
				served++
				continue
			}
			m := Mark{Rules: sets.of(e.Rule()), Subject: page.Subject, Binding: strings.Clone(e.Fields().Binding), Swept: true, TimeMS: recheck.TimeMS}
			if known {
				subject, head = page.Subject, e.Head()
			} else {
				m.retired = e
			}
			marks, size = append(marks, m), size+len(e)
		}
		read += len(page.Entries)
		// A step goes on through what its last mark covers, or each of the next would mark all that again.
		if last := page.Entries[len(page.Entries)-1]; page.Subject == subject && last.Head() == head && (served == len(page.Entries) || len(marks) < 2*recheckEntries) {
			return true
		}
		return read < 10*recheckEntries && len(marks) < recheckEntries && size < r.Budget/2
	})
	return marks, next, err
}
