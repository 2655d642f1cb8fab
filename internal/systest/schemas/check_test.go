package schemas

import (
	"net/url"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func TestFixesMakeNoWriteFail(t *testing.T) {
	const stored, virtual = "GENERATED ALWAYS AS (length(v)) STORED", "GENERATED ALWAYS AS (length(v)) VIRTUAL"
	for name, c := range map[string]struct {
		columns, setup string
		capturable     bool
	}{
		"stored":                  {"size int " + stored, "", true},
		"stored, published":       {"size int " + stored, "CREATE PUBLICATION quadfeed FOR TABLE other", true},
		"generated key":           {"size int " + stored + " PRIMARY KEY", "", true},
		"virtual":                 {"size int " + virtual, "", false},
		"virtual, published":      {"size int " + virtual, "CREATE PUBLICATION quadfeed FOR TABLE other", false},
		"virtual, unique":         {"size int " + virtual + ", n serial UNIQUE", "CREATE PUBLICATION quadfeed FOR TABLE other", true},
		"virtual, full":           {"size int " + virtual + ", n serial PRIMARY KEY", "ALTER TABLE t REPLICA IDENTITY FULL; CREATE PUBLICATION quadfeed FOR TABLE t", true},
		"another's publication":   {"size int " + stored + ", n serial PRIMARY KEY", "CREATE PUBLICATION theirs FOR TABLE t", true},
		"another's column subset": {"n serial PRIMARY KEY", "CREATE PUBLICATION theirs FOR TABLE t (n, v)", true},
	} {
		t.Run(name, func(t *testing.T) {
			db := pgtest.NewSince(t, 18)
			db.Exec(t, "CREATE TABLE other (id int PRIMARY KEY); CREATE TABLE t (id int, v text, "+c.columns+"); "+c.setup)
			mapping := feedtest.Prefixes + queryMap("T", "SELECT id AS s, count(v) AS o FROM t GROUP BY id") + queryMap("O", "SELECT id AS s, id AS o FROM other")
			const writes = "INSERT INTO t (id, v) VALUES (1, 'a'); UPDATE t SET v = 'bb'; DELETE FROM t"
			db.Exec(t, processor.Fixes(check(t, db.PrimaryURL, mapping, "")))
			db.Exec(t, writes)
			_, err := topology.Connector(t.Context(), topology.ConnectorOptions{Name: "quadfeed", View: processor.View{Mapping: feedtest.Parse(t, mapping), Database: db.PrimaryURL}})
			if (err == nil) != c.capturable {
				t.Fatalf("connector gave %v", err)
			}
			if err == nil { // This is what Debezium does with its publication.
				db.Exec(t, "DO $$BEGIN CREATE PUBLICATION quadfeed; EXCEPTION WHEN duplicate_object THEN NULL; END$$; ALTER PUBLICATION quadfeed SET TABLE t, other")
				db.Exec(t, writes)
			}
		})
	}
}

func TestCheckNamesWhatWouldStallLookups(t *testing.T) {
	db := pgtest.New(t)
	role := db.Name + "_reader"
	db.Exec(t, `CREATE UNLOGGED TABLE u (id int PRIMARY KEY); CREATE SCHEMA closed; CREATE TYPE closed.mood AS ENUM ('sad'); CREATE TABLE t (id closed.mood PRIMARY KEY);
CREATE ROLE `+role+` LOGIN PASSWORD 'secret'; GRANT SELECT ON t, u TO `+role)
	db.Sync(t)
	standby, err := url.Parse(db.StandbyURL)
	testenv.Must(t, err)
	standby.User = url.UserPassword(role, "secret")
	mapping := feedtest.Prefixes + queryMap("T", "SELECT id AS s, 1 AS o FROM t") + queryMap("U", "SELECT id AS s, 1 AS o FROM u")
	wantText(t, report(check(t, standby.String(), mapping, "")), "error: public.u is unlogged, so a standby cannot read it",
		"lacks USAGE on schema closed, and the lookups of <#T>", "GRANT USAGE ON SCHEMA closed TO "+role)
	wantNoText(t, report(check(t, db.PrimaryURL, mapping, "")), "error:")
}

func TestCheckTriesRows(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE TABLE t (id int PRIMARY KEY, x float8); INSERT INTO t VALUES (1, 1.5)")
	mapping := feedtest.Prefixes
	for name, object := range map[string]string{
		"Relative": `rr:column "id" ; rr:termType rr:IRI`, "Float": `rr:column "x" ; rr:datatype xsd:decimal`, "Hashes": `rr:template "http://e/#a#{id}"`, "Sound": `rr:column "x"`,
	} {
		mapping += `<#` + name + `> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "http://e/{id}" ] ; rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap [ ` + object + " ] ] .\n"
	}
	text := report(check(t, db.PrimaryURL, mapping, ""))
	wantText(t, text, "warning: 3 triples maps make invalid terms", "<#Relative>", "Give --base-iri", "<#Float>", "Use xsd:double", "<#Hashes>", "%23")
	wantNoText(t, text, "<#Sound>")
}
