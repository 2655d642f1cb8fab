package resolve

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/spill"
)

const (
	bytesPerTask = 8 << 20
	// scanBudget is the memory in which a scan sorts its subjects.
	scanBudget = 6 << 20
	// maxCuts and maxBoundBytes keep a sweep's tasks within one Kafka record.
	maxCuts       = 500
	maxBoundBytes = 100
)

// PlanScans cuts the scans of large tables into key ranges, which workers share and which survive a crash.
func PlanScans(ctx context.Context, db *replica.DB, scans []*rule.Scan) (tasks []control.ScanTask, err error) {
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
		task := control.ScanTask{Scan: i}
		if parts := int(sizes[i] / max(bytesPerTask, total/maxCuts)); parts > 1 && scan.CanSample() {
			const sampleBytesPerPart = 200 << 10
			percent := min(100, 100*float64(parts)*sampleBytesPerPart/float64(sizes[i]))
			err := db.Read(ctx, replica.Position{}, func(s *replica.Snapshot) error {
				return s.Run(ctx, replica.Query{SQL: scan.BoundsSQL(parts, percent), Row: func(row [][]byte) error {
					if bound := string(row[0]); len(bound) <= maxBoundBytes {
						task.To = &bound
						tasks, task = append(tasks, task), control.ScanTask{Scan: i, From: &bound}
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
func Scan(ctx context.Context, setup compiler.Setup, scan *rule.Scan, task control.ScanTask, fence replica.Position, timeMS int64, spillDir string, sink mark.Sink) (err error) {
	bindings := spill.NewSorter(spillDir, scanBudget)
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
	m := mark.Mark{Rules: mark.RuleSetOf(scan.Rules...), Swept: true, TimeMS: timeMS}
	return bindings.Each(func(binding []byte) error { return k.mark(m, lookup, bytes.Split(binding, []byte{0})) })
}
