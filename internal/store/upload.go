package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// manyQuads are worth an upload, which some stores read faster than an update.
const manyQuads = 1000

// uploads reports whether changes go by the Graph Store Protocol. That only adds, and gives each request blank nodes of its own.
func (w *Writer) uploads(part []Change) bool {
	return w.uploader != nil && len(part) >= manyQuads && !slices.ContainsFunc(part, func(c Change) bool {
		q := c.Quad
		return !c.Present || q.Subject.Kind == rdf.Blank || q.Object.Kind == rdf.Blank || q.Graph.Kind == rdf.Blank || anyDotSegment(q)
	})
}

func (w *Writer) upload(ctx context.Context, part []Change) error {
	size := 0
	for _, c := range part {
		w.warnOfMerging(c.Quad)
		size += quadBytes(c.Quad)
	}
	body := make([]byte, 0, size)
	for _, c := range part {
		body = append(c.Quad.Append(body), '\n')
	}
	if err := w.postBody(ctx, w.uploader, "application/n-quads"+inUTF8, body); err != nil {
		return fmt.Errorf("uploading to %s: %w", w.uploader.name, err)
	}
	return nil
}
