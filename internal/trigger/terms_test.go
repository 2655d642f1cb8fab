package trigger

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

const oddSettings = `SET DateStyle = 'German, DMY'; SET TimeZone = 'Asia/Kathmandu'; SET IntervalStyle = sql_standard; SET bytea_output = escape;
SET extra_float_digits = -5; SET search_path = pg_temp; SET standard_conforming_strings = off; SET array_nulls = off; SET quote_all_identifiers = on;
SET transform_null_equals = on; SET xmloption = document; SET enable_nestloop = off; SET session_replication_role = replica`

type values struct{ *rand.Rand }

func (v values) of(choices ...string) string { return choices[v.IntN(len(choices))] }

func (v values) join(most int, pieces ...string) (text string) {
	for range v.IntN(most + 1) {
		text += v.of(pieces...)
	}
	return text
}

func (v values) text() string {
	if v.IntN(3) == 0 {
		return v.join(3, string(rune(1+v.IntN(200))), string(rune(0xE000+v.IntN(0x102000))), string(rune(v.IntN(16)<<16+0xFFFC+v.IntN(4))))
	}
	return v.join(5, "a", "Z", " ", `"`, `\`, `\u001a`, "\n", "\t", "\x01", "\x0b", "\x1f", "\x7f", "é", "\u00a0", "\ufdd0", "😀", "/", "%", "~", "-", "!", "'", "NULL", ",")
}

func (v values) iri() string {
	host := v.of("h", "é.org", "", "u:p@h", "h:80", "h:x", "u@@h", "[v1.a]", "[::ffff:1.2.3.4]", "[::1.2.3.256]", "[1:2:3:4:5:6:7:8]", "[1:2:3:4:5:6:7::]", "["+v.join(8, "1:", ":", "aB:", "::")+v.of("", "1", "1.2.3.4")+"]")
	return v.of("http://"+host, "http://"+host, "urn:", "a+b:/", "1a:", "") + v.join(4, "/", "a", "?", "#", "%4f", "%4", ":", "@", "[", "é", "\ue000", " ", "=")
}

func (v values) day() string {
	return fmt.Sprintf("%s-%02d-%02d", v.of("0001", "0044", "1999", "2024", "4000"), 1+v.IntN(12), 1+v.IntN(28))
}

func (v values) clock() string {
	return v.of("24:00:00", "00:00:00", fmt.Sprintf("%02d:%02d:%02d%s", v.IntN(24), v.IntN(60), v.IntN(60), v.of("", ".5", ".000010", ".123456")))
}

func (v values) zone() string { return v.of("+00", "-08", "+05:45", "+15:59:59", "-01:02:03") }

// lexical is near the lexical space of some datatype.
func (v values) lexical() string {
	zone := v.of("", "", "Z", "+14:00", "-14:01", "+05:60", "+5")
	day := v.of("2024", "1900", "-0004", "0000", "12000", "02000", "999") + v.of("-02-29", "-04-31", "-12-31", "-00-01", "-13-01")
	clock := v.of("24:00:00", "23:59:59", "24:00:01", "12:60:00", "1:00:00") + v.of("", ".0", ".10", ".")
	return v.of(day+zone, clock+zone, day+"T"+clock+zone, v.of("true", "0", "TRUE", "NaN", "-INF", "+INF", "0aF9", "abc", "1\n", ""), v.of("P1Y", "PT", "-P1DT2.5S", "--02-30", "--12", "---31Z", "1999-12", "YQ==", "YR==", "a:b", "é b", "a  b", "en-GB"),
		v.of("", "-", "+")+v.of("0", "00127", "128", "255", "256", "32768", "65536", "2147483648", "4294967296", "9223372036854775808", "18446744073709551616", strings.Repeat("9", 40)),
		v.join(4, "-", "+", "1", "0", ".", "e", "E"))
}

func (v values) byType() map[string]func() string {
	fixed := func(choices ...string) func() string { return func() string { return v.of(choices...) } }
	double := func(random float64) string {
		return v.of(fmt.Sprint(random), fmt.Sprint(random), fmt.Sprint(float64(v.IntN(2000)-1000)*math.Pow10(v.IntN(30)-12)), v.of("NaN", "Infinity", "-Infinity", "-0", "0", "100"))
	}
	dated := func(rest func() string) func() string {
		return func() string {
			return v.of(v.day()+rest(), v.day()+rest()+" BC", "20000-01-01"+rest(), v.of("infinity", "-infinity"))
		}
	}
	return map[string]func() string{
		"int2": fixed("0", "-32768", "7"), "int4": fixed("-1", "2147483647"), "int8": func() string { return fmt.Sprint(int64(v.Uint64())) },
		"numeric": fixed("42.0", ".224", "-0.00", "100", "1e30", "-1.2300e-20", "NaN", "Infinity", "-Infinity"), "numeric(8,3)": fixed("1", "0", "-10.5"),
		"float8": func() string { return double(math.Float64frombits(v.Uint64())) }, "float4": func() string { return double(float64(math.Float32frombits(v.Uint32()))) },
		"bool": fixed("t", "f"), "bytea": fixed(`\x`, `\x00ff1a`), "date": dated(fixed("")), "time": v.clock, "timetz": func() string { return v.clock() + v.zone() },
		"timestamp": dated(func() string { return " " + v.clock() }), "timestamptz": dated(func() string { return " " + v.clock() + v.zone() }),
		"interval": fixed("P1Y2M3DT4H5M6.5S", "P-1DT1H", "PT0S", "-90 minutes", "49 hours", "-0.5 seconds", "-14 months"), "text": v.text, "varchar(90)": v.text, "char(40)": v.text, "name": v.text, "text COLLATE loose": v.text,
		"uuid": fixed("A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11"), "json": fixed(`{"a" : 1}`, "null"), "jsonb": fixed(`{"b":1,"a":[1.0,"\n"]}`), "xml": fixed("<a>b</a>", "x<b/>"),
		"money": fixed("-1234.5"), "inet": fixed("10.0.0.1", "::1/64"), "cidr": fixed("10/8"), "macaddr": fixed("08002b010203"), "bit(3)": fixed("101"), "varbit": fixed("", "10"),
		"int4[]": fixed("{}", "[0:1]={1,NULL}", "{{1},{2}}"), "text[]": fixed(`{"NULL",NULL,"a b"}`), "timestamptz[]": fixed(`{"2020-01-02 03:04+05"}`), "float8[]": fixed("{0.1234567890123456}"),
		"daterange": fixed("[2020-01-02,2020-03-04]", "empty"), "point": fixed("(1.23456789012345,2)"), "tsvector": fixed("a:1 b"), "oid": fixed("7"), "mood": fixed("so so", "fine"),
		"pair": fixed("(,)", `("a b",2020-01-02)`), "amount": fixed("1.50", "0"), "flag": fixed("t", "f"),
	}
}

func TestTermsMatchGo(t *testing.T) {
	v := values{rand.New(rand.NewPCG(8, 8))}
	schema := `CREATE TYPE mood AS ENUM ('so so', 'fine'); CREATE TYPE pair AS (a text, b date); CREATE DOMAIN amount AS numeric; CREATE DOMAIN flag AS bool;
CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false); CREATE TABLE t (id int PRIMARY KEY, iri text, lexical text`
	objects := []string{`iri rr:column "iri" ; rr:termType rr:IRI`, `host rr:template "http://{iri}/x"`, `relative rr:template "r/{lexical}"`, `scheme rr:template "{lexical}:{id}"`, `escape rr:template "http://e/%{lexical}"`}
	for _, name := range validated {
		objects = append(objects, name+` rr:column "lexical" ; rr:datatype xsd:`+name)
	}
	generators, byType := []func() string{v.iri, v.lexical}, v.byType()
	for i, typ := range slices.Sorted(maps.Keys(byType)) {
		if typ == "interval" {
			for _, name := range []string{"duration", "dayTimeDuration", "yearMonthDuration"} {
				objects = append(objects, fmt.Sprintf(`as_%s rr:column "c%d" ; rr:datatype xsd:%[1]s`, name, i))
			}
		}
		schema, generators = fmt.Sprintf("%s, c%d %s", schema, i, typ), append(generators, byType[typ])
		for j, object := range []string{`rr:column "#"`, `rr:template "http://e/{#}/{id}"`, `rr:column "#" ; rr:termType rr:BlankNode`, `rr:column "#" ; rr:language "en-GB"`,
			`rr:column "#" ; rr:datatype ex:own`, `rr:column "#" ; rr:datatype xsd:token`, `rr:column "#" ; rr:datatype xsd:decimal`, `rr:template "'{#}\\{" ; rr:termType rr:Literal`} {
			objects = append(objects, fmt.Sprintf("c%d_%d ", i, j)+strings.ReplaceAll(object, "#", fmt.Sprint("c", i)))
		}
	}
	text := feedtest.Prefixes + triplesMap("T", "t", "t/{id}", objects...) + `<#Graphs> rr:logicalTable [ rr:tableName "t" ] ;
  rr:subjectMap [ rr:column "id" ; rr:termType rr:BlankNode ; rr:graph rr:defaultGraph ; rr:graphMap [ rr:column "iri" ] ] ;
  rr:predicateObjectMap [ rr:predicate ex:p ; rr:predicateMap [ rr:column "iri" ] ; rr:objectMap [ rr:column "lexical" ; rr:termType rr:BlankNode ] ] .`

	r := newRig(t, schema+"); CREATE TABLE staged (LIKE t)")
	for round, base := range []string{"", "http://base.example/"} {
		r.options.BaseIRI, r.options.PivotGraphs = base, round == 1
		r.install(text, changeset.Net).check("a new base IRI")
		var rows []string
		for id := range 400 {
			row := fmt.Sprint(1000*round + id)
			for i, generate := range generators {
				if i < 2 || id < 50 && v.IntN(10) > 0 {
					row += ", " + literal(generate())
				} else {
					row += ", NULL"
				}
			}
			rows = append(rows, "("+row+")")
		}
		r.run("TRUNCATE staged; INSERT INTO staged VALUES " + strings.Join(rows, ", "))
		writer := r.connect()
		for _, sql := range []string{oddSettings, "INSERT INTO public.t SELECT * FROM public.staged", "UPDATE public.t SET id = -1 - id WHERE id % 8 = 0"} {
			_, err := writer.Exec(t.Context(), sql)
			testenv.Must(t, err)
			r.check(sql)
		}
	}
	if len(r.graph) < 25_000 || len(r.rejects) < 10_000 {
		t.Errorf("only %d quads and %d rejects were compared", len(r.graph), len(r.rejects))
	}
}

func TestInvalidTermIsRecordedOnce(t *testing.T) {
	r := newRig(t, "CREATE TABLE t (id int PRIMARY KEY, home text, name text)").
		install(feedtest.Prefixes+triplesMap("T", "t", "t/{id}", `home rr:column "home" ; rr:termType rr:IRI`, `name rr:column "name"`), changeset.Net)
	r.change("INSERT INTO t VALUES (7, 'http://a b', 'x')")
	r.change("UPDATE t SET name = 'y'")
	if len(r.rejects) != 1 {
		t.Fatalf("got %+v", r.rejects)
	}
	got := r.rejects[0]
	if want := (reject.Reject{Kind: "row", Cause: `"http://a b" is not a valid IRI`, Row: `table public.t, id = "7"`, TriplesMap: "<#T>", Place: r.program.Plan.Rules[0].Place.String(), TimeMS: got.TimeMS}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	r.run(fmt.Sprintf("UPDATE t SET name = repeat('x', %d)", reject.MaxLiteralBytes))
	if r.replay("a literal past the limit"); len(r.graph) != 0 || len(r.rejects) != 2 || !strings.Contains(r.rejects[1].Cause, "the limit is 262144") {
		t.Errorf("got %d quads, and %+v", len(r.graph), r.rejects)
	}
}
