package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Invariant: the SQL of each finding can be run alone, and fail part-way, and no write fails for it.

// Unidentified returns the tables that cannot be published, as that would make UPDATE and DELETE on them fail.
func Unidentified(plan *rule.Plan) []*schema.Relation {
	return slices.DeleteFunc(slices.Clone(plan.Tables), func(table *schema.Relation) bool {
		return !slices.ContainsFunc(table.Stores(), func(store *schema.Relation) bool { return store.MakesEvents() && store.WhyUnpublishable() != "" })
	})
}

// together makes one line of statements that hold all or none.
func together(statements ...string) string {
	if len(statements) < 2 {
		return strings.Join(statements, "")
	}
	return "BEGIN; " + strings.Join(statements, " ") + " COMMIT;"
}

func sendGenerated(publication string) string {
	return "ALTER PUBLICATION " + schema.Quote(publication) + " SET (" + schema.PublishGenerated + ");"
}

// ownPublicationsFix has the feed's publications of a table send its generated columns.
func ownPublicationsFix(store *schema.Relation) (statements []string) {
	for _, m := range store.Memberships {
		if m.Own && !m.Generated {
			statements = append(statements, sendGenerated(m.Publication))
		}
	}
	return statements
}

// withGenerated returns SQL that has the feed's publication send generated columns, and then runs alter.
// Debezium would make a publication without that option, so one that is missing is made first.
func withGenerated(in Input, store *schema.Relation, alter ...string) string {
	statements := ownPublicationsFix(store)
	published := slices.ContainsFunc(stores(in.Plan), func(s *schema.Relation) bool { return len(s.Publications) > 0 })
	switch {
	case published || in.Publication == "" || in.Existing != nil && in.Existing.Generated:
	case in.Existing == nil:
		create := "CREATE PUBLICATION " + schema.Quote(in.Publication) + " WITH (" + schema.PublishGenerated + ");\n"
		return strings.TrimSpace(create + together(append(statements, alter...)...))
	case statements == nil:
		statements = []string{sendGenerated(in.Publication)}
	}
	return together(append(statements, alter...)...)
}

func identities(in Input) (findings []Finding) {
	var needs tally[*schema.Relation]
	missing := map[*schema.Relation][]string{}
	for _, r := range in.Plan.Rules {
		for _, route := range r.Routes {
			for _, store := range route.Table.Stores() {
				if columns := route.MissingFromBefore(store); len(columns) > 0 {
					needs.add(store, r)
					missing[store] = append(missing[store], columns...)
				}
			}
		}
	}
	for _, store := range stores(in.Plan) {
		var f Finding
		full := false
		switch columns := slices.Compact(slices.Sorted(slices.Values(missing[store]))); {
		case store.WhyUnpublishable() != "":
			f = Finding{Severity: Error, Topic: NoIdentity, kind: unpublishable,
				Cause: fmt.Sprintf("%s %s, so UPDATE and DELETE on it fail once it is published", store.Name, store.WhyUnpublishable())}
			if f.SQL, full = store.IdentityFix(); f.SQL == "" {
				f.Advice = fmt.Sprintf("Give %s a primary key. REPLICA IDENTITY FULL would fail its writes too, as %s.", store.Name, store.WhyNotFull())
			}
		case len(columns) > 0:
			f = Finding{Severity: Warning, Topic: Identity, kind: oldValues, rules: len(needs.rules[store]),
				Cause: fmt.Sprintf("events of %s lack the old value of %s, so each update or delete has %s read again in full", store.Name, strings.Join(columns, ", "), mapList(needs.rules[store]))}
			if why := store.WhyNotFull(); why != "" {
				f.Advice = fmt.Sprintf("Do not give %s REPLICA IDENTITY FULL: its writes would fail, as %s.", store.Name, why)
			} else {
				f.SQL, full = "ALTER TABLE "+store.Name.SQL()+" REPLICA IDENTITY FULL;", true
			}
		}
		if full && store.FullNeedsGeneratedPublished() {
			f.SQL = withGenerated(in, store, f.SQL)
		}
		if full && store.ServerVersion >= 18 {
			f.Advice = "Under REPLICA IDENTITY FULL, writes fail if a table gains a virtual generated column, or a stored one that a publication does not send."
		}
		if f.Cause != "" {
			findings = append(findings, f)
		}
		if sql := withGenerated(in, store); sql != "" && store.NeedsGeneratedPublished() && store.WhyUnpublishable() == "" {
			f := Finding{Severity: Warning, Topic: Publication, kind: unsentGenerated, SQL: sql,
				Cause: fmt.Sprintf("%s has a generated column in its replica identity, so UPDATE and DELETE on it fail in a publication that does not send it", store.Name)}
			if ownPublicationsFix(store) != nil {
				f.Severity = Error
			}
			findings = append(findings, f)
		}
	}
	return findings
}

func publication(in Input) []Finding {
	var published schema.Membership
	var absent []*schema.Relation
	for _, store := range stores(in.Plan) {
		if len(store.Publications) == 0 {
			absent = append(absent, store)
		}
		for _, m := range store.Memberships {
			filtered := m.Publication == in.Publication && slices.Contains(store.FilteredIn, m.Publication)
			if len(store.Publications) > 0 && m.Publication == store.Publications[0] || published.Publication == "" && filtered {
				published = m
			}
		}
	}
	switch {
	case len(absent) == 0:
		return nil
	case published.Publication == "":
		return []Finding{{Severity: Warning, Topic: Publication, Cause: "no publication holds the mapping's tables yet, and workers wait until one does",
			Advice: "quadfeed sync, quadfeed capture, or Debezium with the settings from quadfeed connector, puts them in publication " + in.Publication + " when it starts."}}
	}
	alter := "ALTER PUBLICATION " + schema.Quote(published.Publication)
	var names, unsafe, quoted, statements []string
	for _, store := range absent {
		names = append(names, store.Name.String())
		var identity string
		var full bool
		if store.WhyUnpublishable() != "" {
			identity, full = store.IdentityFix()
		}
		// An earlier fix may have given the table REPLICA IDENTITY FULL.
		mayNeed := !published.Generated && store.FullNeedsGeneratedPublished()
		if identity == "" && store.WhyUnpublishable() != "" || mayNeed && !published.Own && (full || store.NeedsGeneratedPublished() || lacksOldValues(in.Plan, store)) {
			unsafe = append(unsafe, store.Name.String())
			continue
		}
		if mayNeed && published.Own && !slices.Contains(statements, sendGenerated(published.Publication)) {
			statements = append(statements, sendGenerated(published.Publication))
		}
		if full && store.FullNeedsGeneratedPublished() {
			statements = append(statements, ownPublicationsFix(store)...)
		}
		if identity != "" {
			statements = append(statements, identity)
		}
		if slices.Contains(store.FilteredIn, published.Publication) {
			statements = append(statements, alter+" DROP TABLE ONLY "+store.Name.SQL()+";")
		}
		quoted = append(quoted, "ONLY "+store.Name.SQL())
	}
	f := Finding{Severity: Error, Topic: Publication,
		Cause:  fmt.Sprintf("publication %s does not send every change of %s, and workers wait until it does", published.Publication, strings.Join(names, ", ")),
		Advice: "Add them with no row filter or column list, and to Debezium's table.include.list too:"}
	if len(unsafe) > 0 {
		f.Advice = "Adding " + strings.Join(unsafe, ", ") + " could make its writes fail: first mend its replica identity, or use a publication with " + schema.PublishGenerated + "."
	}
	if len(quoted) > 0 {
		f.SQL = together(append(statements, alter+" ADD TABLE "+strings.Join(quoted, ", ")+";")...)
	}
	return []Finding{f}
}

func lacksOldValues(plan *rule.Plan, store *schema.Relation) bool {
	return slices.ContainsFunc(plan.Rules, func(r *rule.Rule) bool {
		return slices.ContainsFunc(r.Routes, func(route *rule.Route) bool {
			return slices.Contains(route.Table.Stores(), store) && len(route.MissingFromBefore(store)) > 0
		})
	})
}

// keptKeys names the tables whose keys the ledger could do without. It gives no SQL, as nothing has to change.
func keptKeys(plan *rule.Plan) []Finding {
	var names []string
	for _, r := range plan.Rules {
		for _, route := range r.Routes {
			for _, store := range route.Table.Stores() {
				if len(route.SparedByFull(store)) > 0 && store.WhyNotFull() == "" && !store.FullNeedsGeneratedPublished() {
					names = append(names, store.Name.String())
				}
			}
		}
	}
	if names = slices.Compact(slices.Sorted(slices.Values(names))); len(names) == 0 {
		return nil
	}
	return []Finding{{Severity: Note, Topic: Identity, Cause: "the ledger keeps the keys of the rows of " + strings.Join(names, ", "),
		Advice: "That works as it is. REPLICA IDENTITY FULL on such a table would make its changes cheaper to follow, and its log larger."}}
}
