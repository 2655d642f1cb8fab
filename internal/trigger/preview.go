package trigger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlparse"
)

// Statements is SQL that changes rows and cannot end its transaction.
type Statements struct{ texts []string }

// ParseStatements splits SQL, and refuses what cannot be previewed. PostgreSQL
// itself refuses a COMMIT in a procedure or DO block inside a transaction.
func ParseStatements(sql string) (s Statements, err error) {
	tree, err := sqlparse.Parse(sql)
	if err != nil {
		return s, err
	}
	for _, raw := range tree.Stmts {
		text := sql[raw.StmtLocation:]
		if raw.StmtLen > 0 {
			text = text[:raw.StmtLen]
		}
		switch raw.Stmt.Node.(type) {
		case *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt, *pg.Node_TruncateStmt, *pg.Node_SelectStmt, *pg.Node_CallStmt, *pg.Node_DoStmt:
			s.texts = append(s.texts, text)
		case *pg.Node_TransactionStmt:
			return s, fmt.Errorf("%.60q controls the transaction, which a preview must be able to roll back", strings.TrimSpace(text))
		default:
			return s, fmt.Errorf("%.60q cannot be previewed: use INSERT, UPDATE, DELETE, MERGE, TRUNCATE, SELECT, CALL or DO", strings.TrimSpace(text))
		}
	}
	if len(s.texts) == 0 {
		return s, errors.New("it holds no statement")
	}
	return s, nil
}

// Relevance is what some statements touched.
type Relevance struct {
	// Tags are PostgreSQL's answers, such as "UPDATE 1".
	Tags   []string
	Tables []*schema.Relation
	// Rules are those relevant to Tables.
	Rules  []*rule.Rule
	Pivots []Pivots
}

// Pivots are the related rows of one pivot table, by their subjects.
type Pivots struct {
	Table *schema.Relation
	Count int
	// First has the first few subjects.
	First []string
}

// Preview runs the statements under temporary triggers, reports what they touched,
// yields their changeset, and rolls back. Other writers to the relevant tables wait meanwhile.
func (p *Program) Preview(ctx context.Context, conn *pgx.Conn, s Statements, form changeset.Form, report func(Relevance), yield func(Entry) error) error {
	script, err := (&writer{Program: p, prefix: temporary, Form: form, WholePivots: true, Preview: true}).render("preview.sql")
	if err != nil {
		return err
	}
	tx, err := p.begin(ctx, conn)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // If it fails the connection is lost, which rolls back too.
	if _, err := tx.Exec(ctx, script); err != nil {
		return fmt.Errorf("making temporary triggers: %w", err)
	}
	var touched Relevance
	for _, text := range append(slices.Clone(s.texts), "SET CONSTRAINTS ALL IMMEDIATE") {
		// The extended protocol takes one statement only, however the server would split the text.
		tag, err := conn.PgConn().ExecParams(ctx, text, nil, nil, nil, nil).Close()
		if err != nil {
			return fmt.Errorf("the statement fails: %w", err)
		}
		touched.Tags = append(touched.Tags, tag.String())
	}
	touched.Tags = touched.Tags[:len(s.texts)]
	if err := p.relevance(ctx, tx, &touched); err != nil {
		return p.blame(err)
	}
	report(touched)
	if _, err := tx.Exec(ctx, "SELECT pg_temp.quadfeed_close_statement(0)"); err != nil {
		return p.blame(err)
	}
	for after := beforeAll; ; {
		entries, err := readEntries(ctx, conn, temporary, after)
		if err != nil || len(entries) == 0 {
			return err
		}
		for _, entry := range entries {
			if err := yield(entry); err != nil {
				return err
			}
			after = entry.ID
		}
	}
}

func (p *Program) relevance(ctx context.Context, tx pgx.Tx, touched *Relevance) error {
	var number int
	rows, _ := tx.Query(ctx, "SELECT DISTINCT source FROM pg_temp.quadfeed_pending ORDER BY 1")
	if _, err := pgx.ForEachRow(rows, []any{&number}, func() error {
		touched.Tables = append(touched.Tables, p.tables[number-1].Relation)
		return nil
	}); err != nil {
		return err
	}
	touched.Rules = slices.DeleteFunc(slices.Clone(p.Plan.Rules), func(r *rule.Rule) bool { return !slices.ContainsFunc(touched.Tables, r.Reads) })

	tableOfRule := make([]int, len(p.Plan.Rules))
	for _, pivot := range p.pivots {
		for _, r := range rulesOf(pivot.groups) {
			tableOfRule[r.Number-1] = p.table(pivot.Table).Number
		}
	}
	var found Pivots
	rows, _ = tx.Query(ctx, `SELECT pivot, count(*), array_agg(subject ORDER BY subject) FILTER (WHERE place <= 10) FROM (
  SELECT *, row_number() OVER (PARTITION BY pivot ORDER BY subject) AS place
  FROM (SELECT DISTINCT ($1::int[])[rule] AS pivot, subject FROM pg_temp.quadfeed_changes((pg_temp.quadfeed_latest()).batch) WHERE NOT line ^@ '!') AS subjects
) AS numbered GROUP BY 1 ORDER BY 1`, tableOfRule)
	_, err := pgx.ForEachRow(rows, []any{&number, &found.Count, &found.First}, func() error {
		touched.Pivots = append(touched.Pivots, Pivots{p.tables[number-1].Relation, found.Count, slices.Clone(found.First)})
		return nil
	})
	return err
}
