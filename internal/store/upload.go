package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

const (
	// manyQuads are worth an upload, which some stores read faster than an update.
	manyQuads = 1000
	// maxUploadBytes is larger than other requests may be, as an upload is held as text. Each request costs a store a transaction.
	maxUploadBytes = 32 << 20
)

// uploads reports whether changes go by the Graph Store Protocol.
func (w *Writer) uploads(part []Change) bool {
	return w.uploader != nil && len(part) >= manyQuads && uploadable(part)
}

// uploadable allows for the protocol, which only adds, and gives each request blank nodes of its own.
func uploadable(part []Change) bool {
	return !slices.ContainsFunc(part, func(c Change) bool {
		q := c.Quad
		return !c.Present || q.Subject.Kind == rdf.Blank || q.Object.Kind == rdf.Blank || q.Graph.Kind == rdf.Blank || anyDotSegment(q)
	})
}

func (w *Writer) appendUpload(body []byte, part []Change) []byte {
	size := 0
	for _, c := range part {
		w.warnOfMerging(c.Quad)
		size += quadBytes(c.Quad)
	}
	body = slices.Grow(body, size)
	for _, c := range part {
		body = append(c.Quad.Append(body), '\n')
	}
	return body
}

func (w *Writer) upload(ctx context.Context, body []byte) error {
	if err := w.postBody(ctx, w.uploader, "application/n-quads"+inUTF8, body); err != nil {
		return fmt.Errorf("uploading to %s: %w", w.uploader.name, err)
	}
	return nil
}
