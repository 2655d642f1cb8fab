package processor

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/trigger"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/r2rml"
)

// PreviewOptions say what to preview.
type PreviewOptions struct {
	// View's database must be the primary, and its mapping one that [InstallTriggers] accepts.
	View View
	// SQL is a statement that changes rows, or several with semicolons between them.
	SQL  string
	Form Form
	// OnRelevance, if set, is called once, before the first changeset.
	OnRelevance func(Relevance)
	// OnReject, if set, gets each row that makes an invalid term. The changesets lack that term's quads.
	OnReject func(Reject)
}

// Relevance is the part of a view that some statements may have changed.
type Relevance struct {
	// Tags are PostgreSQL's answers to the statements, such as "UPDATE 1".
	Tags []string
	// Tables are those of the mapping in which rows changed, and Rules are the rules that read them.
	Tables []string
	Rules  []Rule
	Pivots []Pivots
}

// Rule names one of the rules that a mapping compiles to. Each makes one class, or one object, for a subject.
type Rule struct {
	// Number counts from 1, as in [Explain].
	Number int
	// Kind is "CTR" for a class, "DTR" for a literal, or "OTR" for a link.
	Kind       string
	TriplesMap string
	Place      r2rml.Place
}

// Pivots are the rows of one table that subjects are made from, and that are related to a changed row.
type Pivots struct {
	Table string
	// Count is the number of their subjects. First has the first few, written as in N-Quads.
	Count int
	First []string
}

// Preview runs the SQL under temporary triggers, calls handle for each changeset that it causes,
// and rolls back. It stops at handle's first error. Other writers to the mapping's tables wait
// until it returns, so the functions that it calls should be quick.
func Preview(ctx context.Context, o PreviewOptions, handle func(Changeset) error) error {
	form, err := changeset.ParseForm(o.Form)
	if err != nil {
		return err
	}
	statements, err := trigger.ParseStatements(o.SQL)
	if err != nil {
		return usage.Errorf("--sql: %w", err)
	}
	program, err := trigger.CompileView(ctx, compiler.View(o.View))
	if err != nil {
		return err
	}
	conn, err := trigger.Connect(ctx, o.View.Database)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // Nothing is committed, however it ends.
	report := func(r trigger.Relevance) {
		if o.OnRelevance != nil {
			o.OnRelevance(exportRelevance(r))
		}
	}
	return program.Preview(ctx, conn, statements, form, report, func(e trigger.Entry) error {
		if e.Reject == nil {
			return handle(Changeset(e.Changeset.Split()))
		}
		if o.OnReject != nil {
			o.OnReject(Reject(*e.Reject))
		}
		return nil
	})
}

func exportRelevance(touched trigger.Relevance) Relevance {
	out := Relevance{Tags: touched.Tags}
	for _, table := range touched.Tables {
		out.Tables = append(out.Tables, table.Name.String())
	}
	for _, r := range touched.Rules {
		out.Rules = append(out.Rules, Rule{Number: r.Number, Kind: string(r.Kind), TriplesMap: r.TriplesMap, Place: r.Place})
	}
	for _, p := range touched.Pivots {
		out.Pivots = append(out.Pivots, Pivots{Table: p.Table.Name.String(), Count: p.Count, First: p.First})
	}
	return out
}
