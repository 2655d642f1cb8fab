package mappings

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMappingFiles(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int, "prénom" text); INSERT INTO t VALUES (1, 'Zoé')`)
	clean := feedtest.Prefixes + tableMap("", `rr:template "né {prénom}" ; rr:termType rr:Literal`)
	const want = `<ex:1> <ex:p> "né Zoé" .`
	wide := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, saved := range []string{clean, "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n"), string(wide)} {
		wantGraph(t, feedtest.GraphOf(command(t, "materialize", db.PrimaryURL, saved).Stdout), want)
	}

	second := feedtest.File(t, "second.ttl", feedtest.Prefixes+`<#U> rr:logicalTable [ rr:tableName "t" ] ; rr:subject ex:all ;
		rr:predicateObjectMap [ rr:predicate ex:has ; rr:objectMap [ rr:parentTriplesMap ex:T ] ] .`)
	result := command(t, "materialize", db.PrimaryURL, strings.Replace(clean, "<#T>", "ex:T", 1), "--mapping", second)
	wantGraph(t, feedtest.GraphOf(result.Stdout), want+"\n<ex:all> <ex:has> <ex:1> .")

	for text, parts := range map[string][]string{
		strings.ReplaceAll(clean, "é", "\xE9"):                 {"mapping.ttl:5:", "Windows-1252"},
		strings.Replace(clean, "] ] .", "] .", 1):              {"mapping.ttl:5:"},
		strings.Replace(clean, "rr:termType", "rr:termTyp", 1): {"mapping.ttl:5:", "rr:termTyp", "rr:termType"},
		strings.Replace(clean, `"t"`, `"T2"`, 1):               {"mapping.ttl:4:", `there is no table or view "t2"`},
		overQuery(clean, `SELECT id,\n nom FROM t`):            {"mapping.ttl:4:", `column "nom" does not exist (line 2 of the query)`},
		strings.Replace(clean, `rr:logicalTable [ rr:tableName "t" ]`, `<http://semweb.mmlab.be/ns/rml#logicalSource> []`, 1): {"mapping.ttl:4:", "is an empty logical table"},
	} {
		result := command(t, "materialize", db.PrimaryURL, text)
		wantExit(t, result, 1)
		wantText(t, result.Stderr, parts...)
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int PRIMARY KEY)`)
	nested := func(depth int, wrap string) string {
		sql := "SELECT id AS s, id AS o FROM t"
		for range depth - 1 {
			sql = fmt.Sprintf(wrap, sql)
		}
		return queryMap("q", sql)
	}
	doubling := "WITH c0 AS (SELECT id FROM t)"
	for i := range 40 {
		doubling += fmt.Sprintf(", c%d AS (SELECT x.id FROM c%[2]d x JOIN c%[2]d y USING (id))", i+1, i)
	}
	objects := make([]string, rule.MaxRules+1)
	for i := range objects {
		objects[i] = fmt.Sprint("rr:constant ", i)
	}
	source, _ := feedtest.Compile(t, feedtest.Open(t, db.PrimaryURL), feedtest.Prefixes+tableMap(""), rule.Options{})
	for _, c := range []struct{ name, mapping, refusal string }{
		{"size", strings.Repeat(" ", turtle.MaxBytes), "limit of 16 MiB"},
		{"Turtle nesting", "[] ex:p " + strings.Repeat("[ ex:p ", 100_000), "100"},
		{"rules at the limit", tableMap("", objects[1:]...), ""},
		{"rules", tableMap("", objects...), "more than 10000 rules"},
		{"SQL nesting at the limit", nested(sqlview.MaxNesting, "SELECT * FROM (%s) q"), ""},
		{"SQL nesting", nested(sqlview.MaxNesting+1, "SELECT * FROM (%s) q"), "nested more than 64 deep"},
		{"SQL nesting past PostgreSQL's", queryMap("q", "SELECT "+strings.Repeat("(", 50_000)+"1"+strings.Repeat(")", 50_000)), "PostgreSQL refuses the query"},
		{"an expression that doubles", nested(60, "SELECT s + s AS s, o FROM (%s) q"), ""},
		{"CTEs that double", queryMap("q", doubling+" SELECT id AS s, id AS o FROM c40"), "more than 1000 tables"},
	} {
		var err error
		if source.Mapping, err = r2rml.Parse(r2rml.File{Name: "mapping.ttl", Data: []byte(feedtest.Prefixes + c.mapping)}); err == nil {
			_, err = source.Compile(t.Context())
		}
		if c.refusal == "" {
			testenv.Must(t, err)
		} else if err == nil || !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %.300v, want a refusal with %q", c.name, err, c.refusal)
		}
	}
}
