package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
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

// write sends changes to the store in order, in requests of a size that it
// takes, and waits out its absences. It calls before ahead of each request.
// A request under way is not cut short by ctx.
func (a *applier) write(ctx context.Context, changes []change, before func() error) error {
	var retry backoff
	for len(changes) > 0 {
		if err := before(); err != nil {
			return err
		}
		part := a.nextPart(changes)
		err := a.send(ctx, part)
		if err == nil {
			changes, retry = changes[len(part):], backoff{}
			if a.successes++; a.successes%growAfter == 0 {
				a.requestQuads = min(2*a.requestQuads, a.BatchQuads)
			}
			continue
		}
		splittable, passing := diagnose(err)
		if len(part) == 1 && retry.attempts >= 3 && a.failsAlone(ctx, err) {
			passing = false
		}
		err = fmt.Errorf("%s: %w", describe(part), err)
		split := splittable && len(part) > 1
		if split {
			a.requestQuads, a.successes = (len(part)+1)/2, 0
			a.Log.Debug("trying a smaller request", "quads", a.requestQuads, "error", err)
		}
		switch _, answered := errors.AsType[*Answer](err); {
		case split && answered:
		case passing:
			if err := retry.wait(ctx, a.Log, "waiting for the store", err); err != nil {
				return err
			}
		case splittable && a.SkipRefused:
			a.Log.Error("skipped a change that the store refused", "error", err)
			changes, a.requestQuads = changes[1:], a.BatchQuads
		default:
			return fmt.Errorf("%s %w %w", a.endpoint.name, ErrRefused, err)
		}
	}
	return nil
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

// failsAlone reports whether a 500 is the store's way to refuse a quad, as it is
// Virtuoso's: whether the store takes the removal of a quad that nobody has.
func (a *applier) failsAlone(ctx context.Context, err error) bool {
	answer, ok := errors.AsType[*Answer](err)
	nothing := rdf.Term{Kind: rdf.IRI, Value: "https://quadfeed.invalid/nothing"}
	probe := change{quad: rdf.Quad{Subject: nothing, Predicate: nothing, Object: nothing, Graph: nothing}}
	return ok && answer.Status == http.StatusInternalServerError && a.send(ctx, []change{probe}) == nil
}

func describe(part []change) string {
	subject := changeset.Harmless(fmt.Sprintf("%.300s", part[0].quad.Subject))
	if len(part) > 1 {
		return fmt.Sprintf("%d changes, the first to %s", len(part), subject)
	}
	verb := "removal"
	if part[0].present {
		verb = "addition"
	}
	return fmt.Sprintf("the %s of %s", verb, changeset.Harmless(fmt.Sprintf("%.1000s", part[0].quad)))
}

func (a *applier) nextPart(changes []change) []change {
	bytes := 0
	for i, c := range changes {
		if i == a.requestQuads || bytes >= maxRequestBytes {
			return changes[:i]
		}
		bytes += quadBytes(c.quad)
	}
	return changes
}

func (a *applier) send(ctx context.Context, part []change) error {
	var removed, added []rdf.Quad
	for _, c := range part {
		if c.present {
			added = append(added, c.quad)
		} else {
			removed = append(removed, c.quad)
		}
	}
	format, encode := changeset.SPARQLUpdate, changeset.AppendSPARQL
	if a.Store.Patch {
		format, encode = changeset.RDFPatch, changeset.AppendPatch
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), a.RequestTimeout)
	defer cancel()
	body, err := a.endpoint.post(ctx, format.ContentType(), "*/*", encode(nil, removed, added))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	_, err = io.Copy(io.Discard, body)
	return err
}

// backoff doubles the pause between attempts, from 0.1 s to 13 s.
type backoff struct{ attempts int }

func (b *backoff) wait(ctx context.Context, log *slog.Logger, what string, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	pause := 100 * time.Millisecond << min(b.attempts, 7)
	pause -= rand.N(pause / 4)
	b.attempts++
	log.Warn(what, "retry_in", pause.Round(time.Millisecond), "error", cause)
	return supervisor.Sleep(ctx, pause)
}
