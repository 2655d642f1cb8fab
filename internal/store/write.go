package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

const (
	maxRequestBytes = 4 << 20
	// growAfter is the run of successes after which a halved request size doubles.
	growAfter = 32
)

// ErrRefused means that the store will not take a change, however often it is asked.
var ErrRefused = errors.New("refused")

// Writer sends changes to a store. It is for one goroutine.
type Writer struct {
	settings  Settings
	terms     Terms
	endpoint  *endpoint
	uploader  *endpoint // nil without Settings.Upload
	target    string
	spellings spellings
	log       *slog.Logger
	onWait    func(cause error)
	waiting   bool

	requestQuads int // BatchQuads, or fewer since the store turned a request down
	successes    int
}

// NewWriter makes no request.
func NewWriter(s Settings, log *slog.Logger) (*Writer, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	s.BatchQuads, s.RequestTimeout = cmp.Or(s.BatchQuads, DefaultBatchQuads), cmp.Or(s.RequestTimeout, DefaultRequestTimeout)
	endpoint, err := s.endpoint(cmp.Or(s.SPARQL, s.Patch))
	if err != nil {
		return nil, err
	}
	w := &Writer{settings: s, terms: s.terms(), endpoint: endpoint, target: endpoint.url + " " + s.Graph, spellings: spellings{},
		log: cmp.Or(log, slog.Default()), requestQuads: s.BatchQuads}
	if endpoint.keepNamedGraphs(); s.Upload != "" {
		w.uploader, err = s.endpoint(s.Upload)
	}
	return w, err
}

// Name is the store's URL without its secrets.
func (w *Writer) Name() string { return w.endpoint.name }

// Target identifies the endpoint and the graph that are written to.
func (w *Writer) Target() string { return w.target }

// Terms are those in which the store is written.
func (w *Writer) Terms() Terms { return w.terms }

// Full reports whether a batch fills a request.
func (w *Writer) Full(b *Batch) bool {
	return b.Len() >= w.settings.BatchQuads || b.bytes >= maxRequestBytes
}

// Write sends changes to the store in order, in requests of a size that it
// takes, and waits out its absences. It calls before ahead of each request.
// A request under way is not cut short by ctx.
func (w *Writer) Write(ctx context.Context, changes []Change, before func() error) error {
	return w.inParts(ctx, changes, func(part []Change) (failure, err error) {
		if err := before(); err != nil {
			return nil, err
		}
		return w.send(ctx, part), nil
	})
}

// An attempt makes one request. A failure is the store's, and may be tried again. An error ends the writing.
type attempt func(part []Change) (failure, err error)

func (w *Writer) inParts(ctx context.Context, changes []Change, try attempt) error {
	var retry Backoff
	for len(changes) > 0 {
		part := w.nextPart(changes)
		failure, err := try(part)
		if err != nil {
			return err
		}
		if failure == nil {
			changes, retry = changes[len(part):], Backoff{}
			if w.successes++; w.successes%growAfter == 0 {
				w.requestQuads = min(2*w.requestQuads, w.settings.BatchQuads)
			}
			continue
		}
		splittable, passing := diagnose(failure)
		if len(part) == 1 && retry.attempts >= 3 && hasStatus(failure, http.StatusInternalServerError) && w.isUp(ctx) {
			passing = false // 500 is Virtuoso's way to refuse a quad
		}
		err = fmt.Errorf("%s: %w", describe(part), failure)
		split := splittable && len(part) > 1
		if split {
			w.requestQuads, w.successes = (len(part)+1)/2, 0
			w.log.Debug("trying a smaller request", "quads", w.requestQuads, "error", err)
		}
		switch _, answered := errors.AsType[*Answer](err); {
		case split && answered:
		case passing:
			if err := w.wait(ctx, &retry, err); err != nil {
				return err
			}
		case splittable && w.settings.SkipRefused:
			w.log.Error("skipped a change that the store refused", "error", err)
			changes, w.requestQuads = changes[1:], w.settings.BatchQuads
		default:
			return w.refused(err)
		}
	}
	return nil
}

// whole sends changes in one request, and waits out the store's absences. It returns the store's objection if only
// smaller requests can succeed, and then says whether the store may have carried this one out all the same.
func (w *Writer) whole(ctx context.Context, changes []Change, try attempt) (objection error, perhapsTaken bool, err error) {
	var retry Backoff
	for strikes := 0; ; {
		failure, err := try(changes)
		if failure == nil {
			return nil, false, err
		}
		splittable, passing := diagnose(failure)
		perhapsTaken = perhapsTaken || leavesDoubt(failure)
		failure = fmt.Errorf("%s: %w", describe(changes), failure)
		switch {
		case !passing && splittable:
			return failure, perhapsTaken, nil
		case !passing:
			return nil, false, w.refused(failure)
		case splittable && w.isUp(ctx):
			// A store that is restarting fails in the same ways, and is no reason to tear a cut.
			if strikes++; strikes == 3 {
				return failure, perhapsTaken, nil
			}
		}
		if err := w.wait(ctx, &retry, failure); err != nil {
			return nil, false, err
		}
	}
}

func (w *Writer) refused(cause error) error {
	return fmt.Errorf("%s %w %w", w.endpoint.name, ErrRefused, cause)
}

func (w *Writer) wait(ctx context.Context, retry *Backoff, cause error) error {
	if w.waiting = true; w.onWait != nil && ctx.Err() == nil {
		w.onWait(cause)
	}
	return retry.Wait(ctx, w.log, "waiting for the store", cause)
}

func (w *Writer) stopWaiting() {
	if !w.waiting {
		return
	}
	w.log.Info("the store answers again")
	if w.waiting = false; w.onWait != nil {
		w.onWait(nil)
	}
}

func hasStatus(err error, statuses ...int) bool {
	answer, ok := errors.AsType[*Answer](err)
	return ok && slices.Contains(statuses, answer.Status)
}

// leavesDoubt reports whether the store may have carried out a request that failed so.
func leavesDoubt(err error) bool {
	if answer, ok := errors.AsType[*Answer](err); ok {
		return answer.Status > http.StatusNotImplemented // from a proxy, perhaps
	}
	op, ok := errors.AsType[*net.OpError](err)
	return !ok || op.Op != "dial"
}

// diagnose says whether a smaller request may fare better, and whether the same
// one may do so later. Stores call a request too large by 400, 413 or 500, by a
// timeout or by hanging up, so none of those is believed of more than one quad.
func diagnose(err error) (splittable, passing bool) {
	answer, ok := errors.AsType[*Answer](err)
	if !ok {
		op, ok := errors.AsType[*net.OpError](err)
		return !ok || op.Op != "dial", true
	}
	switch answer.Status {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return true, false
	case http.StatusInternalServerError, http.StatusRequestTimeout, http.StatusGatewayTimeout:
		return true, true
	case http.StatusConflict, http.StatusLocked, http.StatusTooManyRequests:
		return false, true
	}
	return false, answer.Status > http.StatusNotImplemented
}

// isUp reports whether the store takes the removal of a quad that nobody has.
func (w *Writer) isUp(ctx context.Context) bool {
	nothing := iri("https://quadfeed.invalid/nothing")
	return w.post(ctx, []Change{{Quad: rdf.Quad{Subject: nothing, Predicate: nothing, Object: nothing, Graph: nothing}}}) == nil
}

func describe(part []Change) string {
	if len(part) == 0 {
		return "the bookmark"
	}
	subject := changeset.Harmless(fmt.Sprintf("%.300s", part[0].Quad.Subject))
	if len(part) > 1 {
		return fmt.Sprintf("%d changes, the first to %s", len(part), subject)
	}
	verb := "removal"
	if part[0].Present {
		verb = "addition"
	}
	return fmt.Sprintf("the %s of %s", verb, changeset.Harmless(fmt.Sprintf("%.1000s", part[0].Quad)))
}

func (w *Writer) nextPart(changes []Change) []Change {
	bytes := 0
	for i, c := range changes {
		if i == w.requestQuads || bytes >= maxRequestBytes {
			return changes[:i]
		}
		bytes += quadBytes(c.Quad)
	}
	return changes
}

func (w *Writer) send(ctx context.Context, part []Change) error {
	err := w.post(ctx, part)
	if err == nil {
		w.stopWaiting()
	}
	return err
}

func (w *Writer) post(ctx context.Context, part []Change) error {
	if w.uploads(part) {
		return w.upload(ctx, w.appendUpload(nil, part))
	}
	var removed, added []rdf.Quad
	for _, c := range part {
		if c.Present {
			added = append(added, c.Quad)
			w.warnOfMerging(c.Quad)
		} else {
			removed = append(removed, c.Quad)
		}
	}
	if w.settings.Patch != "" {
		return w.postBody(ctx, w.endpoint, changeset.RDFPatch.ContentType(), changeset.AppendPatch(nil, removed, added))
	}
	return w.postBody(ctx, w.endpoint, changeset.SPARQLUpdate.ContentType()+inUTF8, appendUpdate(nil, removed, added))
}

func (w *Writer) postBody(ctx context.Context, to *endpoint, contentType string, request []byte) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), w.settings.RequestTimeout)
	defer cancel()
	body, err := to.post(ctx, contentType, "*/*", request)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	_, err = io.Copy(io.Discard, body)
	return err
}

// Backoff doubles the pause between attempts, from 0.1 s to 13 s.
type Backoff struct{ attempts int }

// Wait logs the cause, and pauses.
func (b *Backoff) Wait(ctx context.Context, log *slog.Logger, what string, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	pause := 100 * time.Millisecond << min(b.attempts, 7)
	pause -= rand.N(pause / 4)
	b.attempts++
	log.Warn(what, "retry_in", pause.Round(time.Millisecond), "error", cause)
	return supervisor.Sleep(ctx, pause)
}
