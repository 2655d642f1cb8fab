package mappings

import (
	"context"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func report(findings []check.Finding) (text string) {
	for _, f := range findings {
		text += f.String() + "\n"
	}
	return text
}

const shopSchema = `
CREATE TABLE shop (id int PRIMARY KEY, name text, town text);
CREATE TABLE sale (id int PRIMARY KEY, shop_id int, item_id int);
CREATE TABLE item (id int PRIMARY KEY, name text);
CREATE TABLE tag (item_id int, tag text);
CREATE TABLE guarded (id int PRIMARY KEY, v text);
CREATE TABLE unmapped (v text);
INSERT INTO tag VALUES (1, 'x');`

var shopMapping = feedtest.Prefixes +
	queryMap("Sold", `SELECT shop.id AS s, item.name AS o FROM shop JOIN sale ON shop_id = shop.id JOIN item ON item.id = item_id`) +
	queryMap("Tag", `SELECT tag AS s, item_id AS o FROM tag`) +
	queryMap("Guarded", `SELECT id AS s, v AS o FROM guarded`)

func TestCheckFindsAllAndItsFixesMendThem(t *testing.T) {
	t.Parallel()
	db := newDB(t, shopSchema)
	role := db.Name + "_reader"
	db.Exec(t, strings.ReplaceAll(`CREATE ROLE reader LOGIN PASSWORD 'secret';
		GRANT SELECT ON shop, tag, guarded TO reader; GRANT SELECT (id) ON item TO reader;
		ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
		CREATE PUBLICATION quadfeed FOR TABLE shop, item WHERE (id > 1), guarded`, "reader", role))
	asReader, err := url.Parse(db.PrimaryURL)
	testenv.Must(t, err)
	asReader.User = url.UserPassword(role, "secret")

	result := command(t, "check", asReader.String(), shopMapping)
	wantExit(t, result, 1)
	wantText(t, result.Stdout,
		"  - role "+role+" cannot read public.sale", `GRANT SELECT ON "public"."sale" TO `+role,
		"  - role "+role+" cannot read public.item",
		"error: row-level security hides rows of public.guarded", "BYPASSRLS",
		"error: public.tag has no replica identity",
		"error: publication quadfeed does not send every change of public.item, public.sale, public.tag",
		"warning: events of public.sale lack the old value of shop_id",
		"  - public.sale has no index on (shop_id)", "  - public.sale has no index on (item_id)", `CREATE INDEX ON "public"."tag" USING hash ("tag");`,
		"note: the view is not object-preserving", "rows of public.tag can share a subject", "errors: 4, warnings: 2")

	started := command(t, "run", asReader.String(), shopMapping, "--brokers", kafkatest.Fake(t).ListenAddrs()[0])
	wantExit(t, started, 1)
	wantText(t, started.Stderr, "cannot read public.sale", "row-level security")

	fixes := command(t, "check", asReader.String(), shopMapping, "--fixes")
	wantExit(t, fixes, 0)
	db.Exec(t, fixes.Stdout)
	result = command(t, "check", asReader.String(), shopMapping)
	wantExit(t, result, 0)
	wantText(t, result.Stdout, "errors: 0, warnings: 0")
	wantExit(t, command(t, "materialize", asReader.String(), shopMapping), 0)

	var full string
	testenv.Must(t, db.QueryRow(`SELECT string_agg(relname, ' ' ORDER BY relname) FROM pg_class WHERE relreplident = 'f'`).Scan(&full))
	if full != "sale tag" {
		t.Errorf("the fixes gave REPLICA IDENTITY FULL to %q, want only sale and tag", full)
	}
	// The fixes must not make any write fail.
	db.Exec(t, `UPDATE tag SET tag = (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 1000) n); DELETE FROM tag`)
}

func TestFixesLeaveNothingToFixInAnyShape(t *testing.T) {
	t.Parallel()
	for _, set := range shapeSets {
		db, mapping := newDB(t, set.schema), mappingOf(set.shapes)
		applyFixes(t, db, mapping)
		if left := check.Fixes(findings(t, db, mapping)); left != "" {
			t.Errorf("after the fixes, check still prints:\n%s", left)
		}
	}
}

func TestCheckReportsWALLevel(t *testing.T) {
	t.Parallel()
	db := pgtest.NewClusterWith(t, pgserver.Options{Settings: map[string]string{"wal_level": "replica"}})
	db.Exec(t, `CREATE TABLE t (id int PRIMARY KEY)`)
	db.Sync(t)
	mapping := feedtest.Prefixes + tableMap("rr:class ex:C")
	result := command(t, "check", db.StandbyURL, mapping, "--primary", db.PrimaryURL)
	wantExit(t, result, 1)
	wantText(t, result.Stdout, "error: the primary has wal_level=replica", "ALTER SYSTEM SET wal_level = logical;",
		"warning: no publication holds the mapping's tables yet", "note: the view is object-preserving")
	wantText(t, command(t, "check", db.StandbyURL, mapping).Stdout, "no --primary is given")
}

func TestCheckReportsEveryFaultOfAMapping(t *testing.T) {
	t.Parallel()
	result := command(t, "check", newDB(t, shopSchema).PrimaryURL, feedtest.Prefixes+`<#A> rr:logicalTable [ rr:tableName "shops" ] ; rr:subject ex:a .
<#B> rr:logicalTable [ rr:tableName "shop" ] ; rr:subjectMap [ rr:template "http://example.com/{idd}/{twon}" ] .
<#C> rr:logicalTable [ rr:sqlQuery "SELECT FORM shop x" ] ; rr:subject ex:c .
<#D> rr:logicalTable [ rr:tableName "item" ] ; rr:subjectMap [ rr:template "http://example.com/{id" ] .
<#E> rr:logicalTable [ rr:tableName "item" ] ; rr:subjectMap [ rr:column "name" ; rr:clas ex:E ] .
`+queryMap("Ranked", "SELECT id AS s, rank() OVER (ORDER BY name) AS o FROM item"))
	wantExit(t, result, 1)
	wantText(t, result.Stdout, "mapping.ttl:4:", "Did you mean shop?", "mapping.ttl:5:", "has no column idd", `Did you mean "town"?`,
		"mapping.ttl:6:", "syntax error", "mapping.ttl:7:", "mapping.ttl:8:", "rr:class",
		"warning: <#Ranked> will be read again in full on each change to public.item: the subject does not come straight from a row", "errors: 6,")
}

func TestExplain(t *testing.T) {
	t.Parallel()
	result := command(t, "explain", newDB(t, musicbrainz.Schema).PrimaryURL, musicbrainz.Mapping)
	wantExit(t, result, 0)
	wantText(t, result.Stdout, "public.track: 5, 7, 8, 12\n", "Ψ7  OTR  foaf:made(s, o) in mbz:ga ← artist, artistcredit, credit, track,", "pivot   public.artist", "path    public.track –[", "SELECT")
}

func TestFixesHoldUpNoWrite(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE small (name text); CREATE TABLE big (id int PRIMARY KEY, name text, filler text) PARTITION BY HASH (id);
		CREATE TABLE part PARTITION OF big FOR VALUES WITH (MODULUS 1, REMAINDER 0) WITH (fillfactor = 10);
		INSERT INTO big SELECT n, n, repeat('x', 500) FROM generate_series(1, 9000) n`)
	mapping := feedtest.Prefixes
	for _, table := range []string{"small", "big"} {
		mapping += `[] rr:logicalTable [ rr:tableName "` + table + `" ] ; rr:subjectMap [ rr:template "http://example.com/{name}" ; rr:class ex:Thing ] .` + "\n"
	}
	fixes := strings.Split(strings.TrimSpace(command(t, "check", db.PrimaryURL, mapping, "--fixes").Stdout), "\n")
	if last := fixes[len(fixes)-1]; last != `CREATE INDEX CONCURRENTLY ON "public"."part" USING hash ("name");` {
		t.Errorf("the fixes end with %s", last)
	}
	connect := func() *pgconn.PgConn {
		conn, err := pgconn.Connect(t.Context(), db.PrimaryURL)
		testenv.Must(t, err)
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
		return conn
	}
	reader, admin := connect(), connect()
	apply := func() error {
		for _, line := range fixes {
			if err := admin.Exec(t.Context(), line).Close(); err != nil {
				return err
			}
		}
		return nil
	}
	testenv.Must(t, reader.Exec(t.Context(), "BEGIN; TABLE small").Close())
	if err := apply(); replica.Code(err) != "55P03" {
		t.Errorf("behind a long reader the fixes should give up, got %v", err)
	}
	testenv.Must(t, reader.Exec(t.Context(), "COMMIT").Close())
	testenv.Must(t, apply())
	if left := command(t, "check", db.PrimaryURL, mapping, "--fixes").Stdout; left != "" {
		t.Errorf("after the fixes, check still prints:\n%s", left)
	}
}
