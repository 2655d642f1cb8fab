package render

import (
	"context"
	"errors"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// cutPart cuts sorted marks between subjects, after about so many cells.
func cutPart(marks []mark.Mark, cells int) (part, rest []mark.Mark) {
	end := 0
	for same := range bySubject(marks) {
		if cells <= 0 {
			break
		}
		end += len(same)
		for i := range same {
			cells -= len(same[i].Rules.IDs)
		}
	}
	return marks[:end], marks[end:]
}

// nextPartCells aims at half a budget, judging by what a part of so many cells has yielded, since one that overruns is sorted on disk.
// It stays within a quarter of PartCells, as each part may cost a rule with no index a whole table.
func (r *Renderer) nextPartCells(cells, yieldedBytes int) int {
	fitting := int64(cells) * int64(r.Budget/2) / int64(max(yieldedBytes, 1))
	return int(max(min(fitting, int64(r.PartCells)), int64(r.PartCells/4), 1))
}

// renderOverlapped has the database read each part while the one before is compared and published.
// Parts share no subject, and are read and published in order, so the outcome is that of one after another.
func (r *Renderer) renderOverlapped(ctx context.Context, marks []mark.Mark, fence *replica.Position, last bool) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	published := make(chan error, 1)
	published <- nil
	for cells := r.PartCells; len(marks) > 0; {
		part, rest := cutPart(marks, cells)
		last := last && len(rest) == 0
		e, readErr := r.read(ctx, part, fence)
		marks, cells = rest, r.nextPartCells(cells, e.yieldedBytes())
		if err := <-published; err != nil {
			return errors.Join(err, e.close())
		}
		if readErr == nil {
			go func() {
				err := errors.Join(r.publish(ctx, e, last), e.close())
				if err != nil {
					cancel()
				}
				published <- err
			}()
			continue
		}
		if err := e.close(); err != nil || !errors.Is(readErr, ledger.ErrOverBudget) {
			return errors.Join(readErr, err)
		}
		published <- r.renderHalves(ctx, part, fence, last)
	}
	return <-published
}
