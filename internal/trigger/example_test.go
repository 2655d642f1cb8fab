package trigger

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// figuresMapping lacks rules 21 to 23, as the paper's figures do.
var figuresMapping = regexp.MustCompile(`(?s)<#Rule2[123]>.*?\n\n`).ReplaceAllString(musicbrainz.Mapping, "")

func (r *rig) preview(p *Program, sql string, form changeset.Form) (touched Relevance, changes []changeset.Changeset, err error) {
	statements, err := ParseStatements(sql)
	if err != nil {
		return touched, nil, err
	}
	err = p.Preview(r.t.Context(), r.conn, statements, form, func(got Relevance) { touched = got }, func(e Entry) error {
		changes = append(changes, e.Changeset)
		return nil
	})
	return touched, changes, err
}

func TestWorkedExample(t *testing.T) {
	want := func(how string, changes []changeset.Changeset) {
		t.Helper()
		removed, added := feedtest.Quads(changes)
		for name, got := range map[string]feedtest.Graph{"removed": removed, "added": added} {
			text, err := os.ReadFile(shared.Path(t, "musicbrainz/"+name+".nq"))
			testenv.Must(t, err)
			if diff := got.Diff(feedtest.GraphOf(string(text))); diff != "" || len(changes) != 5 {
				t.Errorf("%s, %s, in %d changesets:\n%s", how, name, len(changes), diff)
			}
		}
	}
	r := newRig(t, musicbrainz.Schema+musicbrainz.Data)
	program, err := r.compile(figuresMapping)
	testenv.Must(t, err)
	touched, changes, err := r.preview(program, musicbrainz.Update, changeset.Full)
	testenv.Must(t, err)
	want("preview", changes)
	var pivots []string
	for _, p := range touched.Pivots {
		pivots = append(pivots, p.First...)
	}
	const mbz = "<http://musicbrainz.org/"
	if rules := rule.Numbers(touched.Rules); rules != "5, 7, 8, 12" || !slices.Equal(pivots, []string{mbz + "ga1>", mbz + "ga2>", mbz + "ga3>", mbz + "m1>", mbz + "t1>"}) {
		t.Errorf("relevant rules %s, pivots %v", rules, pivots)
	}

	r.install(figuresMapping, changeset.Full)
	_, changes, err = r.preview(program, musicbrainz.Update, changeset.Net)
	testenv.Must(t, err)
	if removed, added := feedtest.Quads(changes); len(removed) != 2 || len(added) != 2 {
		t.Errorf("the net preview beside installed triggers removes\n%s\nand adds\n%s", removed, added)
	}
	want("outbox", r.change(musicbrainz.Update))
}

func TestPreviewLeavesNothingBehind(t *testing.T) {
	r := newRig(t, `CREATE TABLE pending (id serial PRIMARY KEY, name text, parent int REFERENCES pending DEFERRABLE INITIALLY DEFERRED);
INSERT INTO pending (name) VALUES ('one');
CREATE PROCEDURE sneak() LANGUAGE plpgsql AS $$ BEGIN DELETE FROM pending; COMMIT; END $$`)
	program, err := r.compile(feedtest.Prefixes + triplesMap("P", "pending", "p/{id}", `name rr:column "name"`))
	testenv.Must(t, err)
	const state = `SELECT concat_ws(' ', (SELECT count(*) FROM pg_trigger), (SELECT count(*) FROM pg_proc), (SELECT count(*) FROM pg_class),
(SELECT count(*) FROM pg_namespace), (SELECT last_value FROM pending_id_seq), (SELECT string_agg(p::text, '') FROM pending p))`
	before := r.text(state)

	r.run(strings.ReplaceAll("CREATE ROLE @; GRANT SELECT, UPDATE, TRIGGER ON pending TO @; SET ROLE @", "@", r.Name+"_curious"))
	if _, changes, err := r.preview(program, "UPDATE pending SET name = 'two'", changeset.Net); err != nil || len(changes) != 1 {
		t.Errorf("a role that owns nothing gets %+v, %v", changes, err)
	}
	r.run("RESET ROLE")

	touched, changes, err := r.preview(program, "INSERT INTO pending (name) VALUES ('a;b'); UPDATE pending SET name = name || '!' WHERE id = 2; -- end", changeset.Net)
	testenv.Must(t, err)
	if len(changes) != 1 || changes[0].Removed != "" || changes[0].Added != "<http://example.com/p/2> <http://example.com/name> \"a;b!\" .\n" || !slices.Equal(touched.Tags, []string{"INSERT 0 1", "UPDATE 1"}) {
		t.Errorf("got %+v, %v", changes, touched.Tags)
	}
	for sql, cause := range map[string]string{
		"DELETE FROM pending; COMMIT":                     "controls the transaction",
		"DELETE FROM pending; /* */ end":                  "controls the transaction",
		"DELETE FROM pending; PREPARE TRANSACTION 'x'":    "controls the transaction",
		"ROLLBACK AND CHAIN":                              "controls the transaction",
		"DROP TABLE pending":                              "cannot be previewed",
		" -- nothing":                                     "no statement",
		"DELETE FORM pending":                             "syntax error",
		"CALL sneak()":                                    "invalid transaction termination",
		"DO $$ BEGIN DELETE FROM pending; COMMIT; END $$": "invalid transaction termination",
		"UPDATE pending SET parent = 9":                   "violates foreign key",
	} {
		_, _, err := r.preview(program, sql, changeset.Net)
		wantError(t, err, cause)
	}
	if after := r.text(state); after != before {
		t.Errorf("the database was %s and is %s", before, after)
	}
}
