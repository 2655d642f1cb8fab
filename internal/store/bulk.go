package store

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
)

// bulk is additions on the way to a point, which wait to go in one large upload. Nothing may be sent or accepted before it.
type bulk struct {
	text  []byte
	quads int
	// underWay is the text before, whose upload has yet to give its outcome.
	underWay []byte
	outcome  chan error
}

// takesInBulk reports whether changes may join the bulk. An upload cannot move the bookmark, so that must already promise no cut.
func (f *follower) takesInBulk(changes []Change) bool {
	return f.torn && !f.bulkFailed && f.OnSending == nil && (f.bookmark == nil || f.bookmark.only("whole") == "false") &&
		len(changes) <= f.writer.settings.BatchQuads && uploadable(changes)
}

// addToBulk first sends the bulk, if it has no room for the changes.
func (f *follower) addToBulk(ctx context.Context, b *bulk, changes []Change, end cut.Point) error {
	if b.quads+len(changes) > f.writer.settings.BatchQuads || len(b.text) >= maxUploadBytes {
		if err := f.beginUpload(ctx, b, end); err != nil {
			return err
		}
	}
	if len(b.text) > maxRequestBytes {
		b.text = slices.Grow(b.text, maxUploadBytes-len(b.text))
	}
	b.text, b.quads = f.writer.appendUpload(b.text, changes), b.quads+len(changes)
	return nil
}

// sendBulk returns once the store has all of the bulk.
func (f *follower) sendBulk(ctx context.Context, b *bulk, end cut.Point) error {
	if err := f.beginUpload(ctx, b, end); err != nil {
		return err
	}
	return f.endUpload(ctx, b, end)
}

// beginUpload leaves the bulk's text on its way, so that the next can be made while the store is busy.
func (f *follower) beginUpload(ctx context.Context, b *bulk, end cut.Point) error {
	if err := f.endUpload(ctx, b, end); err != nil || len(b.text) == 0 {
		return err
	}
	text := b.text
	if *b = (bulk{}); f.bulkFailed {
		return f.sendText(ctx, text, end)
	}
	if err := f.checkAndAnnounce(ctx, &end); err != nil {
		return err
	}
	outcome := make(chan error, 1)
	b.underWay, b.outcome = text, outcome
	go func() { outcome <- f.writer.upload(ctx, text) }()
	return nil
}

// endUpload waits for the upload that is under way. If it fails, ordinary requests wait for the store, or find the size or the quad that it refuses.
func (f *follower) endUpload(ctx context.Context, b *bulk, end cut.Point) error {
	text := b.underWay
	failure := b.await()
	if failure == nil {
		return nil
	}
	f.bulkFailed = true
	f.Log.Warn("a large upload has failed, so smaller requests follow", "error", failure)
	return f.sendText(ctx, text, end)
}

// await returns the outcome of the upload that is under way, if any.
func (b *bulk) await() error {
	outcome := b.outcome
	if b.underWay, b.outcome = nil, nil; outcome == nil {
		return nil
	}
	return <-outcome
}

// sendText sends additions in ordinary requests.
func (f *follower) sendText(ctx context.Context, text []byte, end cut.Point) error {
	for len(text) > 0 {
		size := min(len(text), maxRequestBytes) - 1
		size += bytes.IndexByte(text[size:], '\n') + 1
		quads, err := changeset.ParseQuads(string(text[:size]))
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnreadable, err)
		}
		changes := make([]Change, len(quads))
		for i, q := range quads {
			changes[i] = Change{q, true}
		}
		if err := f.sendParts(ctx, changes, end, ""); err != nil {
			return err
		}
		text = text[size:]
	}
	return nil
}
