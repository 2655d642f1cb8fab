package processor

import (
	"context"
	"log/slog"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/trigger"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// TriggerOptions describe triggers that write each statement's changesets to
// the table quadfeed.outbox, in the statement's own transaction.
type TriggerOptions struct {
	View View
	Form Form
	Log  *slog.Logger
}

// TriggerScript returns the SQL that installs the triggers, and changes nothing.
// If triggers cannot keep the view right, the error is [r2rml.Problems], with each rule and the reason.
func TriggerScript(ctx context.Context, o TriggerOptions) (string, error) {
	program, form, err := o.compile(ctx)
	if err != nil {
		return "", err
	}
	return program.Script(form)
}

// InstallTriggers runs what [TriggerScript] returns. The view's database must be the primary. Triggers that
// are there are replaced, and their outbox is kept. From then on, writers to the mapping's tables take turns.
func InstallTriggers(ctx context.Context, o TriggerOptions) error {
	program, form, err := o.compile(ctx)
	if err != nil {
		return err
	}
	conn, err := trigger.Connect(ctx, o.View.Database)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // The outcome is known by then.
	if err := program.Install(ctx, conn, form); err != nil {
		return err
	}
	orDiscard(o.Log).Info("triggers installed", "tables", len(program.Plan.Tables), "rules", len(program.Plan.Rules), "form", form)
	return nil
}

// DropOptions say where to drop triggers.
type DropOptions struct {
	// Database is the URL of the primary.
	Database string
	Log      *slog.Logger
}

// DropTriggers removes the triggers, the outbox and all else that [InstallTriggers] made.
// It is no error if there is nothing.
func DropTriggers(ctx context.Context, o DropOptions) error {
	if o.Database == "" {
		return usage.Errorf("--database is required")
	}
	conn, err := trigger.Connect(ctx, o.Database)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // The outcome is known by then.
	if err := trigger.Drop(ctx, conn); err != nil {
		return err
	}
	orDiscard(o.Log).Info("the database has no triggers of quadfeed's now")
	return nil
}

func (o TriggerOptions) compile(ctx context.Context) (*trigger.Program, changeset.Form, error) {
	form, err := changeset.ParseForm(o.Form)
	if err != nil {
		return nil, "", err
	}
	program, err := trigger.CompileView(ctx, compiler.View(o.View))
	return program, form, err
}
