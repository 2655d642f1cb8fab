package topology

import (
	"context"
	"log/slog"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/verify"
)

// VerifyOptions say what to compare with the view.
type VerifyOptions struct {
	View   processor.View
	Feed   Feed
	Source Source
	// Repair, if subjects differ, has the workers read every rule again, and then compares once more.
	Repair bool
	// OnWrong, if set, is told of the subjects that differ, also before a repair. It may not get all of very many.
	OnWrong func([]Difference) error
	// Progress, if set, is told as each of the mapping's queries is read.
	Progress func(done, total int)
	Log      *slog.Logger
}

// Difference counts the quads of a subject that only one side has.
type Difference struct {
	Subject string
	// Missing quads are in the view and were not published. Extra ones are the other way round.
	Missing, Extra int
}

// Verdict is the outcome of the last comparison.
type Verdict struct {
	// Quads counts those of the view.
	Quads int64
	// Wrong counts the subjects that differ, and Changing those that kept changing, and could not be compared.
	Wrong, Changing int
}

// withOwed calls use with what the stream owes. It sends invalid terms to the rejects topic, so they are no part of that.
func withOwed(ctx context.Context, v processor.View, progress func(done, total int), use func(materialize.View) error) error {
	return compiler.With(ctx, compiler.View(v), materialize.Connections(), func(source *compiler.Source, c *compiler.Compiled) error {
		return use(materialize.View{Plan: c.Plan, DB: source.DB, Progress: progress, OnDataError: func(*rule.DataError) error { return nil }})
	})
}

// Verify compares what a feed has published with the view. Capture and a worker must be running.
// Changes in flight raise no alarm. A difference is no error.
func Verify(ctx context.Context, o VerifyOptions) (verdict Verdict, err error) {
	log := orDiscard(o.Log)
	err = withOwed(ctx, o.View, o.Progress, func(view materialize.View) error {
		primary, err := replica.OpenPrimary(ctx, o.Source.Primary, o.View.Database)
		if err != nil {
			return err
		}
		defer primary.Close()
		if primary.DB == nil {
			log.Warn("without --primary there is no barrier, so changes that capture has yet to send may be taken for differences")
		}
		conn, err := o.Feed.connect(ctx, o.Source)
		if err != nil {
			return err
		}
		defer conn.Close()
		verifier := &verify.Verifier{Conn: conn, View: view, Primary: primary.DB, Log: log}
		if verdict, err = o.once(ctx, verifier); err != nil || verdict.Wrong == 0 || !o.Repair {
			return err
		}
		log.Info("repairing", "subjects", verdict.Wrong)
		if err = verifier.Repair(ctx); err == nil {
			verdict, err = o.once(ctx, verifier)
		}
		return err
	})
	return verdict, err
}

func (o VerifyOptions) once(ctx context.Context, verifier *verify.Verifier) (Verdict, error) {
	verdict, err := verifier.Verify(ctx)
	if err == nil && o.OnWrong != nil && verdict.WrongCount > 0 {
		wrong := make([]Difference, len(verdict.Wrong))
		for i, d := range verdict.Wrong {
			wrong[i] = Difference(d)
		}
		err = o.OnWrong(wrong)
	}
	return Verdict{Quads: verdict.Quads, Wrong: verdict.WrongCount, Changing: verdict.Changing}, err
}

// VerifyStoreOptions say which store to compare with the view.
type VerifyStoreOptions struct {
	View processor.View
	// Store needs its Query endpoint.
	Store processor.Store
	// Progress, if set, is told as each of the mapping's queries is read.
	Progress func(done, total int)
}

// VerifyStore compares a store with the view. It returns the number of subjects that differ, and the first of them.
// Changes that are still on their way count too, so compare once the store has caught up.
func VerifyStore(ctx context.Context, o VerifyStoreOptions) (wrong int, first []string, err error) {
	settings := store.Settings(o.Store)
	if err := settings.CheckQuery(); err != nil {
		return 0, nil, err
	}
	err = withOwed(ctx, o.View, o.Progress, func(view materialize.View) error {
		difference, err := store.Compare(ctx, settings, func(each func([]byte) error) error {
			return view.EachStreamable(ctx, replica.Position{}, func(_, line []byte) error { return each(line) })
		})
		wrong, first = difference.Count, difference.Subjects
		return err
	})
	return wrong, first, err
}
