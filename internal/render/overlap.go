package render

import (
	"context"
	"errors"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// parts cuts sorted marks between subjects, into runs of about so many cells.
func parts(marks []mark.Mark, cells int) (runs [][]mark.Mark) {
	start, end, count := 0, 0, 0
	for same := range bySubject(marks) {
		if count >= cells {
			runs, start, count = append(runs, marks[start:end]), end, 0
		}
		end += len(same)
		for i := range same {
			count += len(same[i].Rules.IDs)
		}
	}
	return append(runs, marks[start:])
}

// renderOverlapped has the database read each part while the one before is compared and published.
// Parts share no subject, and are read and published in order, so the outcome is that of one after another.
func (r *Renderer) renderOverlapped(ctx context.Context, parts [][]mark.Mark, fence *replica.Position, last bool) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	published := make(chan error, 1)
	published <- nil
	for i, part := range parts {
		last := last && i == len(parts)-1
		e, readErr := r.read(ctx, part, fence)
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
