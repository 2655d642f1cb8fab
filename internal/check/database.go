package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

func walLevel(in Input) []Finding {
	switch {
	case in.Primary == nil:
		return []Finding{{Severity: Note, Topic: Server, Cause: "--database is a standby and no --primary is given, so wal_level and the slot were not checked",
			Advice: "Give --primary. Workers need it to start the first load without waiting for an event, and whenever they read different replicas."}}
	case in.Primary.WALLevel != "logical":
		return []Finding{{Severity: Error, Topic: Server, Cause: "the primary has wal_level=" + in.Primary.WALLevel + ", and capture needs logical",
			Advice: "Set it, and restart PostgreSQL:", SQL: "ALTER SYSTEM SET wal_level = logical;"}}
	}
	return nil
}

// privileges covers the tables under views too, since lookups read them directly.
func privileges(in Input) (findings []Finding) {
	relations := slices.Clone(in.Plan.Tables)
	for _, g := range in.Plan.Groups {
		for _, view := range g.Source.Skeleton.Views {
			if !slices.Contains(relations, view) {
				relations = append(relations, view)
			}
		}
	}
	lacksColumn := map[*schema.Relation]bool{}
	for _, r := range in.Plan.Rules {
		for _, route := range r.Routes {
			if slices.ContainsFunc(route.Reads, func(c *schema.Column) bool { return c.Forbidden }) {
				lacksColumn[route.Table] = true
			}
		}
	}
	role := in.Server.Role
	for _, r := range relations {
		if !r.Readable || lacksColumn[r] {
			findings = append(findings, Finding{Severity: Error, Topic: Privileges, kind: unreadable, Cause: fmt.Sprintf("role %s cannot read %s", role, r.Name),
				SQL: fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s; GRANT SELECT ON %s TO %s;", schema.Quote(r.Name.Schema), role, r.Name.SQL(), role)})
		}
		if r.RowSecurity {
			findings = append(findings, Finding{Severity: Error, Topic: Privileges,
				Cause:  fmt.Sprintf("row-level security hides rows of %s from role %s, and what it hides can change with no event", r.Name, role),
				Advice: "Let the role see every row, and filter in the mapping:", SQL: fmt.Sprintf("ALTER ROLE %s BYPASSRLS;", role)})
		}
	}
	return findings
}

// unusable finds what lookups will fail on, though the mapping's own queries are accepted.
func unusable(in Input) (findings []Finding) {
	for _, table := range in.Plan.Tables {
		for _, store := range table.Stores() {
			if store.Unlogged && in.Server.Standby {
				findings = append(findings, Finding{Severity: Error, Topic: Server, kind: unreadable, Cause: fmt.Sprintf("%s is unlogged, so a standby cannot read it", store.Name),
					Advice: fmt.Sprintf("Give the primary as --database, or run ALTER TABLE %s SET LOGGED, which locks and rewrites the table.", store.Name.SQL())})
			}
		}
	}
	var closed tally[string]
	for _, r := range in.Plan.Rules {
		types := slices.Clone(r.Group.Subject.Types)
		types = slices.DeleteFunc(types, func(t schema.Type) bool { return !t.Comparable() }) // These are compared as text.
		for _, route := range r.Routes {
			for _, lookup := range slices.Concat(route.Before, route.After) {
				for _, input := range lookup.Inputs {
					if strings.Contains(lookup.SQL, input.Column.Type.BareSQL) {
						types = append(types, input.Column.Type)
					}
				}
			}
		}
		for _, t := range types {
			if t.ClosedSchema != "" {
				closed.add(t.ClosedSchema, r)
			}
		}
	}
	for _, name := range closed.keys {
		findings = append(findings, Finding{Severity: Error, Topic: Privileges, SQL: fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s;", name, in.Server.Role),
			Cause: fmt.Sprintf("role %s lacks USAGE on schema %s, and the lookups of %s cast to a type in it", in.Server.Role, name, mapList(closed.rules[name]))})
	}
	return findings
}
