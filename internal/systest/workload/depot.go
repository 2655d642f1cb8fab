package workload

import (
	"fmt"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

// DepotMapping names a shelf after its site, its hall and its own number.
const DepotMapping = feedtest.Prefixes + `
<#Shelf> rr:logicalTable [ rr:sqlQuery """SELECT site.code, hall.name, shelf.number, shelf.label
    FROM site JOIN hall ON hall.site_id = site.id JOIN shelf ON shelf.hall_id = hall.id""" ] ;
  rr:subjectMap [ rr:template "http://example.com/{code}/{name}/{number}" ; rr:class ex:Shelf ] ;
  rr:predicateObjectMap [ rr:predicate ex:label ; rr:objectMap [ rr:column "label" ] ] .
`

// DepotSchema has this many shelves, numbered from 0, ten to a hall and fifty to a site. No table logs more than its key.
func DepotSchema(shelves int) string {
	return fmt.Sprintf(`
CREATE TABLE site (id int PRIMARY KEY, code text NOT NULL UNIQUE);
CREATE TABLE hall (id int PRIMARY KEY, site_id int NOT NULL, name text NOT NULL);
CREATE TABLE shelf (id int PRIMARY KEY, hall_id int NOT NULL, number int NOT NULL, label text);
INSERT INTO site SELECT n, 'site' || n FROM generate_series(0, %[1]d / 50 - 1) n;
INSERT INTO hall SELECT n, n / 5, 'hall' || n %% 5 FROM generate_series(0, %[1]d / 10 - 1) n;
INSERT INTO shelf SELECT n, n / 10, n %% 10, 'label ' || n FROM generate_series(0, %[1]d - 1) n;
CREATE INDEX ON hall (site_id);
CREATE INDEX ON shelf (hall_id);
ANALYZE site, hall, shelf;
`, shelves)
}

// RowsReadSQL counts the rows that a server has read from the database's tables. A connection reports its own at the latest when it ends.
const RowsReadSQL = "SELECT sum(seq_tup_read + idx_tup_fetch)::int8 FROM pg_stat_user_tables"
