package sqlview_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/golden"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// Each case in testdata shows the queries of queries.sql, which blank lines separate, with their skeletons:
//
//	table   an occurrence, and the columns that matter whichever outputs are used. A table's second use is name2
//	edge    a -> b: a changed row of a affects only results built on an equal row of b. <-> goes both ways
//	output  a column of the result, and its origin
func TestGolden(t *testing.T) {
	golden.Run(t, func(t *testing.T, c golden.Case) string {
		catalog := c.Catalog(t)
		var b strings.Builder
		for sql := range strings.SplitSeq(strings.TrimSpace(c.Files["queries.sql"]), "\n\n") {
			fmt.Fprintf(&b, "\n%s\n", sql)
			query, err := sqlview.Parse(sql)
			if err != nil {
				fmt.Fprintf(&b, "  error: %v\n", err)
				continue
			}
			results, err := catalog.Describe([]string{sql})
			testenv.Must(t, err)
			if refusal := results[0].Refusal; refusal != nil {
				t.Fatalf("PostgreSQL refuses %s: %s", sql, refusal.Message)
			}
			skeleton, err := sqlview.Analyze(query, len(results[0].Columns), catalog)
			testenv.Must(t, err)
			describe(&b, skeleton, results[0].Columns)
		}
		return b.String()
	})
}

func describe(b *strings.Builder, s *sqlview.Skeleton, columns []*schema.Column) {
	fmt.Fprintf(b, "  monotone: %t, may merge rows: %t\n", s.Monotone, s.Merges)
	for _, view := range s.Views {
		fmt.Fprintf(b, "  expands %s\n", view.Name)
	}
	for _, what := range s.Untraceable {
		fmt.Fprintf(b, "  changes with no event: %s\n", what)
	}
	for i, branch := range s.Branches {
		if len(s.Branches) > 1 {
			fmt.Fprintf(b, "  branch %d\n", i+1)
		}
		describeBranch(b, branch, columns)
	}
}

func describeBranch(b *strings.Builder, branch *sqlview.Branch, columns []*schema.Column) {
	var names []string
	uses := map[string]int{}
	for _, o := range branch.Occurrences {
		name := o.Table.Name.Name
		if uses[name]++; uses[name] > 1 {
			name += fmt.Sprint(uses[name])
		}
		names = append(names, name)
		var reads []string
		for column := range o.Reads {
			reads = append(reads, column.Name)
		}
		slices.Sort(reads)
		fmt.Fprintf(b, "    table   %s, reads %v\n", name, reads)
	}
	text := func(e *sqlview.Expr) string {
		switch {
		case e == nil:
			return "no one row"
		case e.Occurrence == sqlview.Constant:
			return e.SQL("")
		}
		return strings.ReplaceAll(e.SQL(names[e.Occurrence]), `"`, "")
	}
	for _, edge := range branch.Edges {
		if edge.Match != sqlview.Equal {
			fmt.Fprintf(b, "    edge    %s -> %s, on %s\n", text(edge.From), text(edge.To), edge.Text(text(edge.From), text(edge.To)))
		}
	}
	var edges [][2]string
	for _, edge := range branch.Equalities().Edges {
		edges = append(edges, [2]string{text(edge.From), text(edge.To)})
	}
	for i, edge := range edges {
		if back := slices.Index(edges, [2]string{edge[1], edge[0]}); back < 0 {
			fmt.Fprintf(b, "    edge    %s -> %s\n", edge[0], edge[1])
		} else if back >= i {
			fmt.Fprintf(b, "    edge    %s <-> %s\n", edge[0], edge[1])
		}
	}
	for i, output := range branch.Outputs {
		origin := text(output.Origin)
		if output.Composite != nil {
			origin = output.Composite.Print(text)
		}
		fmt.Fprintf(b, "    output  %s from %s", columns[i].Name, origin)
		if output.Merged {
			b.WriteString(", merged")
		}
		if output.Converted {
			b.WriteString(", converted")
		}
		b.WriteString("\n")
	}
}
