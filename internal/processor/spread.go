package processor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// canSpread reports whether narrow marks can stand in for a mark of one rule.
func (r *Renderer) canSpread(m *Mark) bool {
	marked := r.Plan.Rule(m.Rules.IDs[0])
	return !m.Narrow && m.retired == "" && marked != nil && len(marked.Object.Columns) > 0
}

// spread renders a wide mark that is too large for memory, as narrow marks for
// every object that the ledger or the replica has. An object that comes later has an event of its own.
func (r *Renderer) spread(ctx context.Context, wide Mark, fence *replica.Position, last bool) (err error) {
	objects := spill.NewSorter(r.SpillDir, r.Budget)
	defer func() { err = errors.Join(err, objects.Close()) }()
	if err := r.publishedObjects(wide, objects); err != nil {
		return err
	}
	horizon, err := r.currentObjects(ctx, wide, fence, objects)
	if err != nil {
		return err
	}

	const bytesPerMark = 600 // roughly what a mark's entry takes, with slack
	var marks []Mark
	size := 0
	err = objects.Each(func(binding []byte) error {
		narrow := wide
		narrow.Narrow, narrow.ObjectBinding = true, string(binding)
		marks = append(marks, narrow)
		if size += bytesPerMark + 2*len(binding); size < r.Budget {
			return nil
		}
		full := marks
		marks, size = nil, 0
		return r.render(ctx, full, fence, false)
	})
	if err != nil {
		return err
	}
	if err = r.render(ctx, marks, fence, last); err == nil {
		r.Recent.remember([]Mark{wide}, horizon)
	}
	return err
}

func (r *Renderer) publishedObjects(wide Mark, objects *spill.Sorter) (err error) {
	cell := string(ledger.AppendCell(nil, wide.Rules.IDs[0], wide.Binding))
	_, scanErr := r.Ledger.Scan([]byte(wide.Subject), func(page ledger.Page) bool {
		for _, e := range page.Entries {
			if err == nil && page.Subject == wide.Subject && strings.HasPrefix(string(e), cell) {
				err = objects.Add([]byte(e.Fields().ObjectBinding))
			}
		}
		return err == nil && page.Subject == wide.Subject
	})
	return errors.Join(err, scanErr)
}

func (r *Renderer) currentObjects(ctx context.Context, wide Mark, fence *replica.Position, objects *spill.Sorter) (horizon uint32, err error) {
	marked := r.Plan.Rule(wide.Rules.IDs[0])
	subject := marked.Group.Subject
	var arrays replica.Arrays
	for i, value := range subject.Values(wide.Binding) {
		arrays.Add(i, value)
	}
	selection := marked.Group.Source.Select(slices.Clone(marked.Object.Columns), subject.Columns)
	var binding []byte
	err = r.DB.Read(ctx, *fence, func(s *replica.Snapshot) error {
		*fence, horizon = s.Position, s.Horizon
		return s.Run(ctx, replica.Query{SQL: selection.SQL, Parameters: arrays.Parameters(), Types: selection.Types(), Row: func(row [][]byte) error {
			var ok bool
			if binding, ok = rule.AppendBinding(binding[:0], marked.Object.Types, row); !ok {
				return nil
			}
			return objects.Add(binding)
		}})
	})
	return horizon, err
}
