package mappings

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// queryMaker writes random queries over shapeSchema. Each has the integer columns x, y and z.
type queryMaker struct {
	*rand.Rand
	aliases int
}

func (q *queryMaker) oneOf(choices ...string) string { return choices[q.IntN(len(choices))] }

func (q *queryMaker) from(depth int) (item, alias string) {
	q.aliases++
	alias = fmt.Sprint("q", q.aliases)
	return "(" + q.query(depth) + ") " + alias, alias
}

// value is mostly a column of one of the aliases.
func (q *queryMaker) value(aliases ...string) string {
	column := q.oneOf(aliases...) + "." + q.oneOf("x", "y", "z")
	if q.IntN(8) > 0 {
		return column
	}
	return fmt.Sprintf(q.oneOf("coalesce(%s, 1)", "%s %% 3", "CAST(%s AS bigint)", "nullif(%s, 2)"), column)
}

func (q *queryMaker) columns(aliases ...string) string {
	return fmt.Sprintf("%s AS x, %s AS y, %s AS z", q.value(aliases...), q.value(aliases...), q.value(aliases...))
}

func (q *queryMaker) condition(left, right string) string {
	equality := q.value(left) + " = " + q.value(right)
	if q.IntN(10) == 0 {
		return strings.Replace(equality, " = ", " IS NOT DISTINCT FROM ", 1)
	}
	if q.IntN(4) > 0 {
		return equality
	}
	return equality + q.oneOf(" AND ", " AND ", " AND ", " OR ") + q.value(left, right) + q.oneOf(" = ", " = ", " <= ") + q.value(left, right)
}

func (q *queryMaker) query(depth int) string {
	if depth == 0 {
		return "SELECT * FROM (SELECT " + q.oneOf("id, up, k FROM a", "id, a_id, k FROM b", "id, b_id, k FROM c", "a_id, c_id, v FROM link") + ") t (x, y, z)"
	}
	left, l := q.from(depth - 1)
	right, r := q.from(q.IntN(depth))
	correlated := right + " WHERE " + q.condition(l, r)
	switch q.IntN(15) {
	case 0, 1, 2, 3:
		return fmt.Sprintf("SELECT %s FROM %s %s JOIN %s ON %s", q.columns(l, r), left, q.oneOf("INNER", "INNER", "LEFT", "RIGHT"), right, q.condition(l, r))
	case 4:
		return fmt.Sprintf("SELECT %s FROM %s FULL JOIN %s ON %s = %s", q.columns(l, r), left, right, q.value(l), q.value(r))
	case 5:
		return fmt.Sprintf("SELECT x, %s AS y, %s AS z FROM %s %s JOIN %s USING (x)", q.value(l, r), q.value(l, r), left, q.oneOf("INNER", "LEFT", "RIGHT"), right)
	case 6:
		return fmt.Sprintf("SELECT %s FROM %s WHERE %s (SELECT FROM %s)", q.columns(l), left, q.oneOf("EXISTS", "NOT EXISTS"), correlated)
	case 7:
		return fmt.Sprintf("SELECT %s FROM %s WHERE %s %s (SELECT %s FROM %s)", q.columns(l), left, q.value(l), q.oneOf("IN", "NOT IN"), q.value(r), q.oneOf(right, correlated))
	case 8:
		return fmt.Sprintf("SELECT %s AS x, %s AS y, %s(%s) AS z FROM %s GROUP BY 1, 2", q.value(l), q.value(l), q.oneOf("count", "max"), q.value(l), left)
	case 9:
		return fmt.Sprintf("SELECT DISTINCT %s FROM %s", q.columns(l), left)
	case 10:
		return fmt.Sprintf("SELECT %s FROM %s %s SELECT %s FROM %s", q.columns(l), left, q.oneOf("UNION", "UNION ALL", "EXCEPT", "INTERSECT"), q.columns(r), right)
	case 12:
		return fmt.Sprintf("SELECT DISTINCT ON (%s) %s FROM %s ORDER BY 1, 2, 3", q.oneOf("1", "x", "x, y"), q.columns(l), left)
	case 13:
		return fmt.Sprintf("SELECT x, y, sum(z) OVER (PARTITION BY %s) :: int AS z FROM %s", q.oneOf("x", "x, y", "y"), left)
	case 11:
		return fmt.Sprintf("SELECT %s AS x, %s AS y, (SELECT min(%s) FROM %s) AS z FROM %s", q.value(l), q.value(l), q.value(r), correlated, left)
	}
	return fmt.Sprintf("SELECT %s FROM %s %s JOIN LATERAL (SELECT %s FROM %s %s) %sl ON true",
		q.columns(l, r+"l"), left, q.oneOf("INNER", "LEFT"), q.columns(l, r), correlated, q.oneOf("", "ORDER BY 1, 2, 3 LIMIT 1"), r)
}

// The compiler decides which queries have paths. Those then run in the feed that never sweeps.
func TestRandomQueriesFollowRandomChanges(t *testing.T) {
	t.Parallel()
	q := &queryMaker{Rand: rand.New(rand.NewPCG(seed(t), 1))}
	shapes := make([]shape, 150)
	for i := range shapes {
		shapes[i] = shape{name: fmt.Sprint("random", i), sql: "SELECT x AS s, " + q.oneOf("y", "z", "coalesce(z, 0)") + " AS o FROM (" + q.query(1+q.IntN(3)) + ") q"}
	}
	for i := range 50 {
		shapes = append(shapes, shape{name: fmt.Sprint("pair", i), sql: "SELECT x AS s, y AS t, coalesce(z, 0) AS o FROM (" + q.query(1+q.IntN(2)) + ") q"})
	}
	costs := costsOf(t, shapeSchema, shapes)
	for i := range shapes {
		shapes[i].cost = costs[shapes[i].name]
	}
	defer func() {
		if t.Failed() {
			t.Log(strings.TrimSpace(mappingOf(shapes)))
		}
	}()
	for _, run := range []struct {
		schema  string
		unswept cost
		sync    bool
		atLeast int
	}{{shapeSchema + identityFull, path, false, 75}, {shapeSchema, traced, true, 60}} {
		changed := map[string]int{}
		for name := range followChanges(t, run.schema, shapes, run.unswept, 25, run.sync) {
			changed[strings.TrimRight(name, "0123456789")]++
		}
		t.Logf("these had paths and were changed: %v", changed)
		if changed["random"] < run.atLeast || changed["pair"] < 12 {
			t.Error("that is too few")
		}
	}
}
