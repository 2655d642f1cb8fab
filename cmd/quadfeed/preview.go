package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newPreview) }

func newPreview(a *app) *cobra.Command {
	var m mappingFlags
	var sql, form string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "preview",
		Short: "Show the changeset that a statement would cause, and roll it back",
		Long: `Runs a statement on the primary under temporary triggers, prints its changeset, and rolls back.
The relevant rules and pivots go to stderr. Other writers to the mapping's tables wait meanwhile.`,
		Example: `  quadfeed preview --mapping music.ttl --database postgres://localhost/music --sql "DELETE FROM track WHERE tid = 't1'"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.preview(cmd.Context(), &m, sql, form, asJSON)
		},
	}
	flags := cmd.Flags()
	m.add(flags)
	flags.StringVar(&sql, "sql", "", "the `statement`, or several with semicolons between them")
	require(flags, "sql")
	addFormFlag(flags, &form)
	addJSONFlag(flags, &asJSON)
	return cmd
}

func (a *app) preview(ctx context.Context, m *mappingFlags, sql, formName string, asJSON bool) error {
	form, err := givenForm(formName)
	if err != nil {
		return err
	}
	view, err := m.view()
	if err != nil {
		return err
	}
	var removed, added int
	options := processor.PreviewOptions{View: view, SQL: sql, Form: form, OnRelevance: a.sayRelevance, OnReject: a.sayRejectedRow}
	err = processor.Preview(ctx, options, func(c processor.Changeset) error {
		removed, added = removed+len(c.Removed), added+len(c.Added)
		return a.printChangeset(printable(c), asJSON, view.Mapping.Prefixes)
	})
	if err == nil {
		a.say("Quads: %d removed, %d added. Rolled back.", removed, added)
	}
	return err
}

func (a *app) sayRejectedRow(r processor.Reject) {
	a.say("%s", changeset.Harmless(fmt.Sprintf("Rejected: %s (%s): %s: %s", r.TriplesMap, r.Place, r.Row, r.Cause)))
}

func (a *app) sayRelevance(r processor.Relevance) {
	a.say("%s", strings.Join(r.Tags, "; "))
	if len(r.Tables) == 0 {
		a.say("No row that the mapping reads has changed.")
		return
	}
	a.say("Relevant rules:")
	for _, relevant := range r.Rules {
		a.say("  Ψ%d  %s  %s (%s)", relevant.Number, relevant.Kind, relevant.TriplesMap, relevant.Place)
	}
	a.say("Relevant pivots:")
	for _, pivots := range r.Pivots {
		subjects := strings.Join(pivots.First, " ")
		if more := pivots.Count - len(pivots.First); more > 0 {
			subjects += fmt.Sprintf(" and %d more", more)
		}
		a.say("  %s", changeset.Harmless(pivots.Table+": "+subjects))
	}
}
