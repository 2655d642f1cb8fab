// Package workload is a small database, a mapping with the shapes that are
// hard to keep current, and random transactions over few keys, so that they meet.
package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

// Schema has tables with default and with full replica identity. Only note lacks what its rule needs, and so sweeps.
const Schema = `
CREATE TABLE dept (id int PRIMARY KEY, name text, region text);
CREATE TABLE person (id int PRIMARY KEY, name text, city text,
  dept int REFERENCES dept ON UPDATE CASCADE ON DELETE CASCADE, boss int REFERENCES person ON UPDATE CASCADE ON DELETE SET NULL);
CREATE TABLE project (id int PRIMARY KEY, title text, org text);
CREATE TABLE works (person int REFERENCES person ON UPDATE CASCADE ON DELETE CASCADE,
  project int REFERENCES project ON UPDATE CASCADE ON DELETE CASCADE, PRIMARY KEY (person, project));
CREATE TABLE skill (person int, tag text);
CREATE TABLE note (id int PRIMARY KEY, person int, body text);
CREATE INDEX ON person (dept); CREATE INDEX ON person (boss); CREATE INDEX ON works (project);
ALTER TABLE person REPLICA IDENTITY FULL;
ALTER TABLE skill REPLICA IDENTITY FULL;
`

// TableMapping reads only tables. It has a
// self-join, rows that share a subject, a via, a graph from a column, and two rules for one quad.
const TableMapping = feedtest.Prefixes + `
<#Dept> rr:logicalTable [ rr:tableName "dept" ] ;
  rr:subjectMap [ rr:template "http://example.com/dept/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "name" ] ] ,
    [ rr:predicate ex:member ; rr:objectMap [ rr:parentTriplesMap <#Person> ; rr:joinCondition [ rr:child "id" ; rr:parent "dept" ] ] ] ,
    [ rr:predicate ex:city ; rr:objectMap [ rr:parentTriplesMap <#City> ; rr:joinCondition [ rr:child "id" ; rr:parent "dept" ] ] ] .
<#Person> rr:logicalTable [ rr:tableName "person" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{id}" ; rr:class ex:Person ] ;
  rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "name" ] ] ,
    [ rr:predicate ex:bossCity ; rr:objectMap [ rr:parentTriplesMap <#City> ; rr:joinCondition [ rr:child "boss" ; rr:parent "id" ] ] ] .
<#City> rr:logicalTable [ rr:tableName "person" ] ;
  rr:subjectMap [ rr:template "http://example.com/city/{city}" ; rr:class ex:City ] ;
  rr:predicateObjectMap [ rr:predicate ex:resident ; rr:objectMap [ rr:column "name" ] ] ,
    [ rr:predicate ex:reportsTo ; rr:objectMap [ rr:parentTriplesMap <#City> ; rr:joinCondition [ rr:child "boss" ; rr:parent "id" ] ] ] .
<#Project> rr:logicalTable [ rr:tableName "project" ] ;
  rr:subjectMap [ rr:template "http://example.com/project/{id}" ; rr:class ex:Project ; rr:graphMap [ rr:template "http://example.com/org/{org}" ] ] ;
  rr:predicateObjectMap [ rr:predicate ex:title ; rr:objectMap [ rr:column "title" ] ] .
<#Works> rr:logicalTable [ rr:tableName "works" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{person}" ; rr:class ex:Person ] ;
  rr:predicateObjectMap [ rr:predicate ex:project ; rr:objectMap [ rr:template "http://example.com/project/{project}" ] ] .
<#Skill> rr:logicalTable [ rr:tableName "skill" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{person}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:skill ; rr:objectMap [ rr:column "tag" ] ] .
<#Note> rr:logicalTable [ rr:tableName "note" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{person}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:note ; rr:objectMap [ rr:column "body" ] ] .
`

// Mapping adds a longer self-join that yields the quads of Works again, a join
// that branches, a via of two keys, a subject from an expression, a template that two rows can fill alike, and an aggregate.
const Mapping = TableMapping + `
<#BossProject> rr:logicalTable [ rr:sqlQuery "SELECT p.id, w.project FROM person p JOIN person b ON b.id = p.boss JOIN works w ON w.person = b.id WHERE b.name <> 'c'" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:project ; rr:objectMap [ rr:template "http://example.com/project/{project}" ] ] .
<#Branch> rr:logicalTable [ rr:sqlQuery """SELECT p.id, d.region, j.title FROM person p, dept d, works w, project j
    WHERE d.id = p.dept AND w.person = p.id AND j.id = w.project""" ] ;
  rr:subjectMap [ rr:template "http://example.com/person/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:post ; rr:objectMap [ rr:template "{region}-{title}" ; rr:termType rr:Literal ] ] .
<#DeptWork> rr:logicalTable [ rr:sqlQuery """SELECT d.id, j.title, j.org FROM dept d JOIN person p ON p.dept = d.id
    JOIN works w ON w.person = p.id JOIN project j ON j.id = w.project WHERE p.name <> 'b'""" ] ;
  rr:subjectMap [ rr:template "http://example.com/dept/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "title" ] ] ,
    [ rr:predicate ex:title ; rr:objectMap [ rr:column "title" ] ; rr:graphMap [ rr:template "http://example.com/org/{org}" ] ] .
<#Named> rr:logicalTable [ rr:sqlQuery "SELECT lower(p.name) AS key, s.tag FROM person p JOIN skill s ON s.person = p.id" ] ;
  rr:subjectMap [ rr:template "http://example.com/name/{key}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:skill ; rr:objectMap [ rr:column "tag" ] ] .
<#Ambiguous> rr:logicalTable [ rr:tableName "person" ] ;
  rr:subjectMap [ rr:template "http://example.com/pair/{name}-{city}" ; rr:class ex:Pair ] .
<#Staff> rr:logicalTable [ rr:sqlQuery "SELECT j.id, count(w.person) AS staff FROM project j LEFT JOIN works w ON w.project = j.id GROUP BY j.id" ] ;
  rr:subjectMap [ rr:template "http://example.com/project/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:staff ; rr:objectMap [ rr:column "staff" ] ] .
`

// Generator makes transactions from a seed.
type Generator struct {
	*rand.Rand
	// Keys is the number of values that a key takes.
	Keys int
}

// New returns a generator.
func New(seed uint64, keys int) *Generator { return &Generator{rand.New(rand.NewPCG(seed, 0)), keys} }

// Each K is a key, each T a text, and each R a key that may be NULL.
var statements = []string{
	"INSERT INTO dept VALUES (K, T, T)", "INSERT INTO dept VALUES (K, T, T), (K, T, T) ON CONFLICT DO NOTHING",
	"UPDATE dept SET region = T WHERE id = K", "UPDATE dept SET name = T WHERE id <= K", "UPDATE dept SET id = K WHERE id = K", "DELETE FROM dept WHERE id = K",
	"INSERT INTO person VALUES (K, T, T, R, R)", "INSERT INTO person SELECT K, T, T, (SELECT max(id) FROM dept WHERE id <= K), (SELECT max(id) FROM person WHERE id <= K)",
	"INSERT INTO person VALUES (K, T, T), (K, T, T) ON CONFLICT DO NOTHING",
	"UPDATE person SET name = T WHERE id = K", "UPDATE person SET city = T, dept = R WHERE id = K", "UPDATE person SET boss = R WHERE id >= K",
	"UPDATE person SET id = K WHERE id = K", "DELETE FROM person WHERE id = K",
	"INSERT INTO project VALUES (K, T, T), (K, T, T) ON CONFLICT DO NOTHING", "UPDATE project SET title = T WHERE id = K", "UPDATE project SET org = T WHERE id = K",
	"UPDATE project SET id = K WHERE id = K", "DELETE FROM project WHERE id = K",
	"INSERT INTO works VALUES (K, K)", "INSERT INTO works SELECT p.id, j.id FROM person p, project j WHERE p.id = K AND j.id % 2 = K % 2 ON CONFLICT DO NOTHING",
	"UPDATE works SET project = K WHERE person = K AND project = K", "DELETE FROM works WHERE person = K AND project <= K",
	"INSERT INTO skill VALUES (R, T), (K, T)", "UPDATE skill SET person = K WHERE person = K", "UPDATE skill SET tag = T WHERE person = K", "DELETE FROM skill WHERE person = K",
}

var sweeping = []string{"INSERT INTO note VALUES (K, K, T) ON CONFLICT (id) DO UPDATE SET person = excluded.person", "DELETE FROM note WHERE id = K"}

var texts = []string{"'a'", "'A'", "'a-b'", "'b'", "'b-a'", "'c'", `'q"\ é'`, "NULL"}

func (g *Generator) statement() string {
	const sweepOneIn = 60
	choices := statements
	if g.IntN(sweepOneIn) == 0 {
		choices = sweeping
	}
	var sql strings.Builder
	for word := range strings.FieldsSeq(strings.NewReplacer("(", "( ", ")", " )", ",", " ,").Replace(choices[g.IntN(len(choices))])) {
		switch {
		case word == "T":
			word = texts[g.IntN(len(texts))]
		case word == "R" && g.IntN(4) == 0:
			word = "NULL"
		case word == "K" || word == "R":
			word = fmt.Sprint(g.IntN(g.Keys))
		}
		sql.WriteString(word + " ")
	}
	return sql.String()
}

// Transaction runs a few random statements, and commits them or now and then rolls them back.
// A statement that breaks a constraint is rolled back to a savepoint.
func (g *Generator) Transaction(ctx context.Context, conn *pgx.Conn) error {
	tx, err := conn.Begin(ctx)
	if err != nil {
		return err
	}
	for range 1 + g.IntN(6) {
		_, err := tx.Exec(ctx, "SAVEPOINT s; "+g.statement())
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(refusal.Code, "23") {
			_, err = tx.Exec(ctx, "ROLLBACK TO s")
		}
		if err != nil {
			return errors.Join(err, tx.Rollback(ctx))
		}
	}
	if g.IntN(8) == 0 {
		return tx.Rollback(ctx)
	}
	return tx.Commit(ctx)
}
