package rule_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/golden"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// prefixes takes the place of the line "# prefixes" in a mapping.
const prefixes = "@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix ex: <http://ex.org/> ."

// Each case in testdata shows mapping.ttl with what quadfeed explain prints for it (docs/mappings.md
// says how to read that), and then each rule's ID. The ledger stores IDs: if one changes here,
// compilerVersion in internal/compiler must rise. A case may go on to show the IDs for
// edited.ttl, and then those for mapping.ttl once alter.sql has run.
func TestGolden(t *testing.T) {
	golden.Run(t, func(t *testing.T, c golden.Case) string {
		plan, problems := compile(t, c, "mapping.ttl")
		text := problems + plan.Explain() + "\nIDs\n" + identities(plan, nil)
		if c.Files["edited.ttl"] != "" {
			edited, problems := compile(t, c, "edited.ttl")
			text += "\nIDs for edited.ttl\n" + problems + identities(edited, plan)
		}
		if sql := c.Files["alter.sql"]; sql != "" {
			c.DB.Exec(t, sql)
			altered, problems := compile(t, c, "mapping.ttl")
			text += "\nIDs after alter.sql\n" + problems + identities(altered, plan)
		}
		return text
	})
}

func compile(t *testing.T, c golden.Case, file string) (plan *rule.Plan, problems string) {
	t.Helper()
	mapping, err := r2rml.Parse(r2rml.File{Name: file, Data: []byte(strings.Replace(c.Files[file], "# prefixes", prefixes, 1))})
	testenv.Must(t, err)
	plan, err = rule.Compile(mapping, c.Catalog(t), rule.Options{})
	if faults, ok := errors.AsType[r2rml.Problems](err); ok {
		return plan, faults.Error() + "\n\n"
	}
	testenv.Must(t, err)
	return plan, ""
}

// identities only compares versions, since they hash what differs between databases.
func identities(plan, earlier *rule.Plan) string {
	var b strings.Builder
	for _, r := range plan.Rules {
		fmt.Fprintf(&b, "  Ψ%d %s", r.Number, r.ID)
		if earlier != nil {
			if was := earlier.Rule(r.ID); was == nil {
				b.WriteString(" is new")
			} else {
				fmt.Fprintf(&b, " was Ψ%d; same version: %t", was.Number, was.Version == r.Version)
			}
		}
		b.WriteString("\n")
	}
	return b.String()
}
