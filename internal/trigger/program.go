// Package trigger keeps a view current from inside PostgreSQL. It writes the
// PL/pgSQL that puts each statement's changeset in an outbox, installs it,
// previews a statement with it, and reads the outbox.
//
// A statement can change several tables before any AFTER trigger fires, so no
// one trigger can rebuild the old state. Each only sets its transition tables
// aside. The last to fire takes them all, and computes
//
//	σ₀(R) = (R(σ₁) − I) ∪ D  for every table R
//	Δ⁻ = state(P, σ₀), Δ⁺ = state(P, σ₁)  for the pivots P related to D or I
package trigger

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Format is the version of the tables in schema quadfeed. A newer one is refused.
const Format = 1

// Program is a mapping that triggers can keep right, with all that their SQL is made from.
type Program struct {
	Plan *rule.Plan
	// Digest is equal for programs that make the same view.
	Digest string

	base     string
	settings []setting
	tables   []*table
	pivots   []*pivot
	sources  map[*rule.Source]rewritten
}

// table is a relevant table.
type table struct {
	*schema.Relation
	Number int
	// Kept are the columns that are set aside of a changed row: those that a rule reads, and the key.
	Kept []*schema.Column
	// virtual are the virtual generated columns that a rule reads. The old state computes them from Kept.
	virtual []*schema.Column
}

// rewritten is a source as a FROM item, over the tables and over their old state.
type rewritten struct{ now, old string }

// CompileView connects to a view's database for as long as Compile takes.
func CompileView(ctx context.Context, view compiler.View) (*Program, error) {
	source, err := compiler.Open(ctx, view, 2)
	if err != nil {
		return nil, err
	}
	defer source.DB.Close()
	return Compile(ctx, source)
}

// Compile checks that triggers can keep the mapping right. If they cannot, the
// error is r2rml.Problems, with each rule and the reason.
func Compile(ctx context.Context, source *compiler.Source) (*Program, error) {
	compiled, err := source.Compile(ctx)
	if err != nil {
		return nil, err
	}
	plan := compiled.Plan
	if len(plan.Tables) == 0 {
		return nil, errors.New("no rule of the mapping reads a table, so there is nothing to put a trigger on")
	}
	p := &Program{Plan: plan, Digest: digest(plan), base: cmp.Or(source.Options.BaseIRI, plan.Mapping.Base), sources: map[*rule.Source]rewritten{}}
	for i, relation := range plan.Tables {
		kept, virtual := usedColumns(plan, relation)
		p.tables = append(p.tables, &table{Relation: relation, Number: i + 1, Kept: kept, virtual: virtual})
	}
	facts, err := inspect(ctx, source.DB, plan.Tables)
	if err != nil {
		return nil, err
	}
	p.settings = facts.settings

	var refused refusals
	for _, g := range plan.Groups {
		if err := p.rewrite(g.Source, compiled.Catalog); err != nil {
			refused.add(g.Rules[0], err.Error(), "")
		}
		refused.check(g, facts.parents)
	}
	p.pivots = findPivots(plan, &refused)
	refused.checkOverlaps(p.pivots, p.base, source.Options.PivotGraphs)
	if len(refused) > 0 {
		return nil, r2rml.Problems(refused)
	}
	return p, nil
}

func digest(plan *rule.Plan) string {
	var parts []string
	for _, r := range plan.Rules {
		parts = append(parts, r.ID.String())
		for _, view := range r.Group.Source.Skeleton.Views {
			parts = append(parts, view.Definition)
		}
	}
	slices.Sort(parts)
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:12])
}

// usedColumns returns the columns that matter: those to set aside, and the virtual ones, which no trigger
// can read from a changed row. The others cost nothing, and may be dropped or renamed.
func usedColumns(plan *rule.Plan, relation *schema.Relation) (kept, virtual []*schema.Column) {
	used := map[string]bool{}
	for _, name := range relation.PrimaryKey() {
		used[name] = true
	}
	use := func(c *schema.Column) {
		if slices.Contains(relation.Columns, c) {
			used[c.Name] = true
			for _, name := range c.GeneratedFrom {
				used[name] = true
			}
		}
	}
	for _, r := range plan.Rules {
		for _, branch := range r.Group.Source.Skeleton.Branches {
			for _, occurrence := range branch.Occurrences {
				for c := range occurrence.Reads {
					use(c)
				}
			}
			for _, column := range r.Columns {
				if origin := branch.Outputs[column].Origin; origin != nil {
					for _, c := range origin.Inputs {
						use(c)
					}
				}
			}
		}
	}
	for _, c := range relation.Columns {
		if used[c.Name] && c.Generation == schema.Virtual {
			virtual = append(virtual, c)
		} else if used[c.Name] {
			kept = append(kept, c)
		}
	}
	return kept, virtual
}

func (p *Program) table(relation *schema.Relation) *table {
	return p.tables[slices.Index(p.Plan.Tables, relation)]
}

// tablesOf returns the tables that a group reads.
func (p *Program) tablesOf(g *rule.Group) []*table {
	return slices.DeleteFunc(slices.Clone(p.tables), func(t *table) bool { return !g.Rules[0].Reads(t.Relation) })
}

func (p *Program) rewrite(source *rule.Source, catalog schema.Catalog) error {
	if _, done := p.sources[source]; done {
		return nil
	}
	now, err := sqlview.Rewrite(source.From, catalog, func(r *schema.Relation) (schema.Name, []*schema.Column) { return r.Name, nil })
	if err != nil {
		return err
	}
	old, err := sqlview.Rewrite(source.From, catalog, func(r *schema.Relation) (schema.Name, []*schema.Column) {
		if !slices.Contains(p.Plan.Tables, r) { // It is in a CTE that nothing reads.
			return r.Name, nil
		}
		return schema.Name{Name: p.table(r).oldName()}, slices.Concat(p.table(r).Kept, p.table(r).virtual)
	})
	p.sources[source] = rewritten{now, old}
	return err
}
