package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// FollowOptions say where Follow delivers, and whom it tells.
type FollowOptions struct {
	Settings Settings
	// Receiver, if set, takes the place of the store.
	Receiver *Receiver
	// Feed is the name in the bookmark.
	Feed string
	// Adopt begins by making the view's graphs in the store equal to the published graph, whatever they hold.
	Adopt bool
	// Load, for a subscriber with no progress, begins with the published graph. It needs Settings.Query.
	Load bool
	// Loaded says that a store with no bookmark is known to hold what the progress says, as after a bulk load.
	Loaded bool
	// Graphs, if set, reports whether the mapping can write to a graph, where "" is the default graph.
	// Graphs that occur in the published graph count anyway.
	Graphs func(iri string) bool
	// Until, if set, ends Follow once it is true of what has been accepted. It is also asked while nothing happens.
	Until func(accepted cut.Point) bool
	// CheckEvery is how often an idle store's bookmark is read. The default is 5 s.
	CheckEvery time.Duration

	Log *slog.Logger
	// OnAccepted is told of each point that is accepted and recorded.
	OnAccepted func(cut.Point)
	// OnSending is told of the changes in each request, just before it is sent.
	OnSending func([]Change)
	// OnParts is told once for each cut that goes in parts.
	OnParts func()
	// OnWait is told why the store is waited for, and nil when that ends.
	OnWait func(cause error)
	// OnMend is told when the store turns out not to hold what it accepted.
	OnMend func()
}

// Receiver takes changesets in place of a store. After a crash it gets again those since the last Point that returned.
type Receiver struct {
	Changeset func(changeset.Changeset) error
	// Point, if set, follows the changesets that lead up to it.
	Point func(cut.Point) error
}

// Check says what is wrong with the options, as a usage error. It makes no request.
func (o FollowOptions) Check() error {
	switch {
	case o.Receiver != nil && o.Adopt:
		return usage.Errorf("--adopt needs a store: give --sparql or --patch, and --sparql-query")
	case o.Receiver != nil:
		return nil
	case o.Adopt && o.Settings.Query == "" && o.Settings.GuessQuery() == "":
		return usage.Errorf("--adopt reads the store, so give its query endpoint with --sparql-query")
	}
	return o.Settings.Check()
}

// A follower delivers one log.
type follower struct {
	FollowOptions
	log      cut.Log
	progress cut.Progress

	writer         *Writer
	query          *endpoint // nil without a bookmark
	bookmark       *bookmark
	checked        time.Time
	witnessMissing bool
	// torn is set from a cut's first part to its last.
	torn bool
	// adding says that the last part was an upload, as in a first load. bulkFailed is set once the store has not taken a large one.
	adding, bulkFailed bool
}

// Follow moves a store from cut to cut, and waits for one that is down. It returns nil once Until is true, and otherwise
// the error of ctx, of the log, or ErrRefused. It may be called again after any of them.
//
// It calls the log's Record ahead of every request, also from within Read. So a log can fence a subscriber by failing it.
func Follow(ctx context.Context, log cut.Log, o FollowOptions) (err error) {
	if err := o.Check(); err != nil {
		return err
	}
	f := &follower{FollowOptions: o, log: log}
	f.Log, f.CheckEvery = cmp.Or(o.Log, slog.Default()), cmp.Or(o.CheckEvery, 5*time.Second)
	if f.progress, err = log.Progress(ctx); err != nil {
		return err
	}
	if o.Receiver == nil {
		err = f.open(ctx)
	}
	for {
		if err == nil {
			err = f.follow(ctx)
		}
		damage, ok := errors.AsType[damaged](err)
		if !ok {
			return err
		}
		// One that has lost its turn sees another's bookmark, and must not take that for damage.
		if err := log.Record(ctx, f.progress); err != nil {
			return err
		}
		f.Log.Warn("the store may not hold what it accepted, so it is compared with the published graph", "cause", string(damage))
		if f.OnMend != nil {
			f.OnMend()
		}
		err = f.mend(ctx, f.Adopt || f.bookmark.claimsGraphs())
	}
}

// damaged says what the bookmark shows to have happened to the store.
type damaged string

func (d damaged) Error() string { return "the store must be mended: " + string(d) }

// open holds the bookmark against the recorded progress.
func (f *follower) open(ctx context.Context) (err error) {
	if f.writer, err = NewWriter(f.Settings, f.Log); err != nil {
		return err
	}
	f.writer.onWait = f.OnWait
	if f.Adopt && f.Settings.Query == "" {
		f.Settings.Query = f.Settings.GuessQuery()
		return f.adoptOnce(ctx)
	}
	if f.Settings.Query == "" {
		return nil
	}
	if f.query, err = f.Settings.endpoint(f.Settings.Query); err != nil {
		return err
	}
	f.bookmark = newBookmark(f.Feed)
	if f.Adopt {
		return f.mend(ctx, true)
	}
	if err := f.readBookmark(ctx); err != nil {
		return err
	}
	b, sending := f.bookmark, f.progress.Sending
	if len(b.quads) > 0 || f.progress.Accepted == nil || f.Loaded {
		b.expected = []string{b.only("request")}
	}
	switch at := b.only("position"); {
	case f.Load && f.progress == cut.Progress{}:
		return f.mend(ctx, b.claimsGraphs())
	case len(b.quads) > 0 && f.progress == cut.Progress{}:
		return fmt.Errorf("%w: it has a bookmark of the feed %q, but the record of what it was sent is lost. "+
			"Run once with --adopt, which sends only the difference", ErrNotEmpty, f.Feed)
	case b.flaw() != "":
		return damaged(b.flaw())
	case len(b.quads) == 0 || at == position(f.accepted()):
		return nil
	case sending != nil && at == position(*sending):
		return f.accept(ctx, *sending)
	}
	return damaged("its bookmark is not where it was left, as when it has been restored from a backup")
}

// adoptOnce adopts a store for which no bookmark was asked, and leaves none.
func (f *follower) adoptOnce(ctx context.Context) (err error) {
	if f.query, err = f.Settings.endpoint(f.Settings.Query); err != nil {
		return err
	}
	f.Log.Info("reading the store where its query endpoint usually is", "url", f.query.name)
	f.bookmark = newBookmark(f.Feed)
	if err := f.mend(ctx, true); errors.Is(err, ErrRefused) {
		return fmt.Errorf("%w (--sparql-query names the query endpoint)", err)
	} else if err != nil {
		return err
	}
	if err := f.readBookmark(ctx); err != nil {
		return err
	}
	var removals []Change
	for _, q := range f.bookmark.quads {
		removals = append(removals, Change{Quad: q})
	}
	f.bookmark = nil
	return f.writer.Write(ctx, removals, ctx.Err)
}

func (f *follower) accepted() cut.Point {
	if f.progress.Accepted == nil {
		return cut.Point{Partial: true}
	}
	return *f.progress.Accepted
}

func (f *follower) follow(ctx context.Context) error {
	for seen := f.accepted(); ctx.Err() == nil; {
		if f.Until != nil && f.progress.Sending == nil && f.Until(f.accepted()) {
			return f.checkBookmark(ctx)
		}
		points, err := f.log.After(ctx, seen)
		if err != nil {
			return err
		}
		if len(points) > 0 {
			seen = points[len(points)-1]
		}
		if sending := f.progress.Sending; sending != nil {
			points = slices.DeleteFunc(slices.Clone(points), func(p cut.Point) bool { return !p.Reaches(*sending) })
		}
		switch {
		case len(points) > 0 && f.Receiver != nil:
			err = f.handOver(ctx, points)
		case len(points) > 0:
			err = f.deliver(ctx, points)
		case time.Since(f.checked) >= f.CheckEvery:
			err = f.checkBookmark(ctx)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (f *follower) handOver(ctx context.Context, points []cut.Point) error {
	from := f.accepted()
	if err := f.announce(ctx, &points[len(points)-1]); err != nil {
		return err
	}
	for _, p := range points {
		err := f.log.Read(ctx, from, p, f.Receiver.Changeset)
		if err == nil && f.Receiver.Point != nil {
			err = f.Receiver.Point(p)
		}
		if err != nil {
			return err
		}
		from = p
	}
	return f.accept(ctx, from)
}

// announce records where a request ends, before it is sent.
func (f *follower) announce(ctx context.Context, end *cut.Point) error {
	f.progress.Sending = end
	return f.log.Record(ctx, f.progress)
}

// checkAndAnnounce goes before each request to a store.
func (f *follower) checkAndAnnounce(ctx context.Context, end *cut.Point) error {
	if err := cmp.Or(ctx.Err(), f.checkBookmark(ctx)); err != nil {
		return err
	}
	return f.announce(ctx, end)
}

// accept records a point even when told to stop, so that a restart sends nothing twice.
func (f *follower) accept(ctx context.Context, p cut.Point) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	f.progress, f.torn = cut.Progress{Accepted: &p}, f.torn && p.Partial
	if err := f.log.Record(ctx, f.progress); err != nil {
		return err
	}
	if f.OnAccepted != nil {
		f.OnAccepted(p)
	}
	return nil
}

func (f *follower) readBookmark(ctx context.Context) error {
	f.checked = time.Now()
	return f.patiently(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, f.writer.settings.RequestTimeout)
		defer cancel()
		return f.bookmark.read(ctx, f.query)
	})
}

// checkBookmark returns damaged unless the store is as our requests left it.
func (f *follower) checkBookmark(ctx context.Context) error {
	if f.bookmark == nil {
		return nil
	}
	if err := f.readBookmark(ctx); err != nil {
		return err
	}
	if flaw := f.bookmark.flaw(); flaw != "" {
		return damaged(flaw)
	}
	return f.checkWitness(ctx)
}

// patiently repeats a query while the store is away.
func (f *follower) patiently(ctx context.Context, query func() error) error {
	for retry := (Backoff{}); ; {
		err := query()
		if err == nil {
			if retry.attempts > 0 {
				f.writer.stopWaiting()
			}
			return nil
		}
		_, syntax := errors.AsType[*json.SyntaxError](err)
		if _, passing := diagnose(err); !passing || errors.Is(err, errTruncated) || syntax && errors.Is(err, errNoResults) {
			return fmt.Errorf("%s %w a query: %w", f.query.name, ErrRefused, err)
		}
		if err := f.writer.wait(ctx, &retry, fmt.Errorf("querying %s: %w", f.query.name, err)); err != nil {
			return err
		}
	}
}
