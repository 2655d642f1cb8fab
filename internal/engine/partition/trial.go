package partition

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Differing returns the subjects whose entries some marks would change, and publishes nothing.
// It reads db and not the session's reader, so it neither needs a pin nor disturbs one.
func (p *Partition) Differing(ctx context.Context, db *replica.DB, marks []mark.Mark) (subjects map[string]bool, err error) {
	subjects = map[string]bool{}
	renderer := p.renderer()
	renderer.DB, renderer.Recent = db, &render.RecentCells{}
	renderer.Publish = func(_ context.Context, result *render.Rendered) error {
		for subject := range SubjectsOf(result) {
			subjects[subject] = true
		}
		return nil
	}
	err = p.inSlot(ctx, maxCellsPerBatch, func(ctx context.Context) error {
		return renderer.Render(ctx, slices.Clone(marks), p.session.Floor.Including(p.Checkpoint.Position))
	})
	return subjects, err
}

// Mend renders marks that came by no queue.
func (p *Partition) Mend(ctx context.Context, marks []mark.Mark) error {
	return p.renderMarks(ctx, marks, replica.Position{}, p.Checkpoint)
}

// SubjectsOf yields the subject of each ledger page that a result changes.
func SubjectsOf(result *render.Rendered) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, record := range result.Ledger.Records {
			if subject, _, isPage := bytes.Cut(record.Key, []byte{0}); isPage && !yield(string(subject)) {
				return
			}
		}
	}
}
