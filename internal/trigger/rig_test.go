package trigger

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// rig is a database with triggers, and a subscriber to its outbox.
type rig struct {
	*pgtest.DB
	t       testing.TB
	conn    *pgx.Conn
	reader  *replica.DB
	options rule.Options
	program *Program
	form    changeset.Form

	graph   feedtest.Graph
	after   int64
	rejects []reject.Reject
}

func newRig(t testing.TB, schema string) *rig { return rigOn(t, pgtest.New(t), schema) }

func rigOn(t testing.TB, db *pgtest.DB, schema string) *rig {
	r := &rig{DB: db, t: t, after: beforeAll}
	r.Exec(t, schema)
	r.conn, r.reader = r.connect(), feedtest.Open(t, r.PrimaryURL)
	return r
}

func (r *rig) connect() *pgx.Conn {
	conn, err := Connect(r.t.Context(), r.PrimaryURL)
	testenv.Must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close(r.t.Context()) })
	return conn
}

func (r *rig) compile(text string) (*Program, error) {
	parsed, err := r2rml.Parse(r2rml.File{Name: "test.ttl", Data: []byte(text)})
	testenv.Must(r.t, err)
	return Compile(r.t.Context(), &compiler.Source{Mapping: parsed, Options: r.options, DB: r.reader})
}

func (r *rig) install(text string, form changeset.Form) *rig {
	r.t.Helper()
	var err error
	r.program, err = r.compile(text)
	testenv.Must(r.t, err)
	if r.form = form; r.graph == nil {
		r.graph = r.view()
	}
	if err := r.program.Install(r.t.Context(), r.conn, form); err != nil {
		r.t.Fatalf("%v\n%#v", err, err)
	}
	return r
}

// view is what the Go code makes of the mapping, without invalid terms.
func (r *rig) view() feedtest.Graph {
	var out strings.Builder
	_, err := materialize.View{Plan: r.program.Plan, DB: r.reader, OnDataError: func(*rule.DataError) error { return nil }}.Write(r.t.Context(), &out)
	testenv.Must(r.t, err)
	return feedtest.GraphOf(out.String())
}

func (r *rig) run(sql string) {
	r.t.Helper()
	if _, err := r.conn.Exec(r.t.Context(), sql); err != nil {
		r.t.Fatalf("%v\nin: %s\n%#v", err, sql, err)
	}
}

// replay applies the new entries. In either form only a present quad may be removed, and then only an absent one added.
func (r *rig) replay(why string) (fresh []changeset.Changeset) {
	r.t.Helper()
	for {
		entries, err := readEntries(r.t.Context(), r.conn, installed, r.after)
		testenv.Must(r.t, err)
		if len(entries) == 0 {
			return fresh
		}
		for _, e := range entries {
			if r.after = e.ID; e.Reject != nil {
				r.rejects = append(r.rejects, *e.Reject)
				continue
			}
			fresh = append(fresh, e.Changeset)
			removed := feedtest.GraphOf(e.Changeset.Removed)
			for line := range removed {
				if _, present := r.graph[line]; !present {
					r.t.Fatalf("%s\nremoves the absent %s", why, line)
				}
				delete(r.graph, line)
			}
			for line := range changeset.Lines(e.Changeset.Added) {
				_, present := r.graph[line]
				if _, was := removed[line]; present || was && r.form == changeset.Net {
					r.t.Fatalf("%s\nadds the present %s", why, line)
				}
				r.graph[line] = struct{}{}
			}
		}
	}
}

// check holds that the outbox has led to the view.
func (r *rig) check(why string) []changeset.Changeset {
	r.t.Helper()
	fresh := r.replay(why)
	if diff := r.graph.Diff(r.view()); diff != "" {
		r.t.Fatalf("after %s\n%s", why, diff)
	}
	return fresh
}

// change runs a statement that must change the view, and checks its changeset.
func (r *rig) change(sql string) []changeset.Changeset {
	r.t.Helper()
	r.run(sql)
	fresh := r.check(sql)
	if len(fresh) == 0 {
		r.t.Fatalf("no changeset after %s", sql)
	}
	return fresh
}

func (r *rig) text(sql string) (value string) {
	r.t.Helper()
	testenv.Must(r.t, r.conn.QueryRow(r.t.Context(), "SELECT ("+sql+")::text").Scan(&value))
	return value
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

// triplesMap writes a map with one predicate for each object map. A source with a space is a query.
func triplesMap(name, source, subject string, objects ...string) string {
	kind := map[bool]string{true: "sqlQuery", false: "tableName"}[strings.Contains(source, " ")]
	if !strings.HasPrefix(subject, "rr:") {
		subject = `rr:template "http://example.com/` + subject + `"`
	}
	text := fmt.Sprintf(`<#%s> rr:logicalTable [ rr:%s """%s""" ] ; rr:subjectMap [ %s ]`, name, kind, source, subject)
	for _, object := range objects {
		predicate, rest, _ := strings.Cut(object, " ")
		text += fmt.Sprintf(" ; rr:predicateObjectMap [ rr:predicate ex:%s ; rr:objectMap [ %s ] ]", predicate, rest)
	}
	return text + " .\n"
}
