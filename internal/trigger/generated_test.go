package trigger

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestGeneratedColumns(t *testing.T) {
	for _, kind := range []string{"STORED", "VIRTUAL"} {
		for name, layout := range map[string]string{
			"plain":       "",
			"partitioned": "PARTITION BY RANGE (id); CREATE TABLE t1 PARTITION OF t FOR VALUES FROM (0) TO (10); CREATE TABLE t2 PARTITION OF t DEFAULT",
		} {
			t.Run(kind+"/"+name, func(t *testing.T) {
				r := rigOn(t, pgtest.NewSince(t, 18), `CREATE TABLE owner (id int PRIMARY KEY); INSERT INTO owner VALUES (1), (2), (3);
CREATE TABLE t (id int PRIMARY KEY, v text, unmapped int GENERATED ALWAYS AS (100 / length(v)) `+kind+`, size int GENERATED ALWAYS AS (length(v)) `+kind+`) `+layout)
				r.install(feedtest.Prefixes+triplesMap("T", "t", "t/{id}", `v rr:column "v"`, `size rr:column "size"`)+
					triplesMap("Owner", "SELECT owner.id, t.id AS t FROM owner JOIN t ON t.size = owner.id", "owner/{id}", `t rr:column "t"`), changeset.Net)
				r.change("INSERT INTO t VALUES (1, 'a'), (2, 'bb')")
				r.change("UPDATE t SET v = 'ccc' WHERE id = 1")
				r.change("UPDATE t SET id = 11 WHERE id = 1")
				if kind == "VIRTUAL" {
					r.change("INSERT INTO t VALUES (3, '')") // Only reading the unmapped column fails.
				}
				r.run("ALTER TABLE t DROP COLUMN unmapped")
				r.change("DELETE FROM t WHERE id = 2")
				r.change("TRUNCATE t")
			})
		}
	}
}
