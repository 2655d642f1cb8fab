package mappings

// shapeSchema has a chain a <- b <- c, a link table, and a table with no key.
const shapeSchema = `
CREATE TABLE a (id int PRIMARY KEY, up int, k int, v text);
CREATE TABLE b (id int PRIMARY KEY, a_id int, k int2 NOT NULL, v varchar(30));
CREATE TABLE c (id int PRIMARY KEY, b_id int8, k int2, v char(2));
CREATE TABLE link (a_id int, c_id int, v int2, PRIMARY KEY (a_id, c_id));
CREATE TABLE bag (a_id int, v text);
ALTER TABLE bag REPLICA IDENTITY FULL;
CREATE VIEW ab AS SELECT a.id AS a_id, b.id AS b_id, b.v FROM a JOIN b ON b.a_id = a.id;
CREATE VIEW abc (first, last) AS SELECT ab.a_id, c.v FROM ab JOIN c USING (b_id);
CREATE VIEW by_text AS SELECT a.id, b.k FROM a JOIN b ON a.v = b.v;
CREATE VIEW totals AS SELECT a_id, sum(k) AS total FROM b GROUP BY a_id;
CREATE VIEW alike AS SELECT a.id AS a_id, c.id AS c_id FROM a JOIN c ON c.k IS NOT DISTINCT FROM a.k;
CREATE VIEW latest AS SELECT DISTINCT ON (a_id) * FROM b ORDER BY a_id, k DESC, id;
CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 2';
`

// cost is the most that a change to one of a shape's tables may cause.
type cost int

const (
	// keyed shapes have paths that need only the primary key of a before image.
	keyed cost = iota
	// traced shapes have paths, and the ledger keeps keys for them.
	traced
	// path shapes have paths, and sweep unless some table has REPLICA IDENTITY FULL.
	path
	// sweep shapes have a table with no path.
	sweep
)

// shape is a query whose column s makes the subject, with t and u if it has them, and o the object.
type shape struct {
	name string
	cost cost
	sql  string
}

var sqlShapes = []shape{
	{"projection", keyed, `SELECT id AS s, v AS o FROM a;`},
	{"filter", keyed, `SELECT id AS s, v AS o FROM a WHERE k > 2 -- a comment; and more`},
	{"star", keyed, `SELECT * FROM a AS x (s, parent, o) /* last */ ; `},
	{"whole-row", keyed, `SELECT id AS s, a::text AS o FROM a`},
	{"function", keyed, `SELECT twice(id) AS s, twice(k) AS o FROM a`},
	{"constant-subject", keyed, `SELECT 'all' AS s, count(*) AS o FROM a, b WHERE a.k < b.k`},
	{"no-key", keyed, `SELECT a_id AS s, v AS o FROM bag`},
	{"link", keyed, `SELECT a.id AS s, c.v AS o FROM a JOIN link ON link.a_id = a.id JOIN c ON c.id = link.c_id`},
	{"link-filtered", keyed, `SELECT a.id AS s, c_id AS o FROM a, link WHERE a_id = a.id AND link.v > 1`},
	{"to-parent", keyed, `SELECT b.id AS s, a.v AS o FROM b JOIN a ON a.id = b.a_id`},
	{"to-grandparent", keyed, `SELECT c.id AS s, a.v AS o FROM c JOIN b ON b.id = c.b_id JOIN a ON a.id = b.a_id`},
	{"self-join-up", keyed, `SELECT x.id AS s, y.v AS o FROM a x JOIN a y ON y.id = x.up`},
	{"left-to-parent", keyed, `SELECT b.id AS s, coalesce(a.v, 'none') AS o FROM b LEFT JOIN a ON a.id = b.a_id AND a.k > 1`},
	{"not-exists-link", keyed, `SELECT id AS s, v AS o FROM a WHERE NOT EXISTS (SELECT FROM link WHERE a_id = id)`},
	{"group-link", keyed, `SELECT a_id AS s, sum(v) AS o FROM link GROUP BY 1`},
	{"union-keys", keyed, `SELECT id AS s, v AS o FROM a UNION SELECT id, v FROM b`},
	{"except", keyed, `SELECT id AS s, k AS o FROM a EXCEPT SELECT a_id, v FROM link`},
	{"lateral-values", keyed, `SELECT id AS s, n AS o FROM a, LATERAL (VALUES (k), (up)) x (n)`},

	{"shared-subject", traced, `SELECT k AS s, v AS o FROM a`},
	{"expression-subject", traced, `SELECT upper(v) || '-' || (k + 1) * 2 AS s, id AS o FROM a`},
	{"case-subject", traced, `SELECT CASE WHEN k IS NULL THEN 0 ELSE k % 2 END AS s, id AS o FROM a`},
	{"nested-expression", traced, `SELECT (n * 2)::text || (t IS NULL)::text AS s, id AS o FROM (SELECT id, k - up AS n, k > 2 OR up > 2 AS t FROM a) x`},
	{"to-child", traced, `SELECT a.id AS s, b.v AS o FROM a JOIN b ON b.a_id = a.id`},
	{"chain", traced, `SELECT a.id AS s, c.v AS o FROM a, b, c WHERE b.a_id = a.id AND c.b_id = b.id`},
	{"via-two", traced, `SELECT a.id AS s, y.v AS o FROM a JOIN b ON b.k = a.k JOIN link ON link.a_id = b.a_id JOIN a y ON y.k = link.c_id WHERE b.v <> 'A'`},
	{"via-root", traced, `SELECT a.k AS s, b.v AS o FROM a JOIN b ON b.a_id = a.up`},
	{"via-selected", traced, `SELECT a.id AS s, b.k, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k`},
	{"via-pair", traced, `SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.k = a.k JOIN c ON c.b_id = b.a_id AND c.k = b.k`},
	{"via-distinct", traced, `SELECT DISTINCT(a.id) AS s, c.k AS o FROM a JOIN link ON link.v = a.k JOIN c ON c.b_id = link.c_id`},
	{"via-subquery", traced, `WITH x AS (SELECT DISTINCT a_id, k FROM b) SELECT/* é */a.id AS s, c.id AS o FROM a JOIN x ON x.a_id = a.id JOIN c ON c.k = x.k`},
	{"via-side", traced, `SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k JOIN bag ON bag.a_id = c.id WHERE b.k IN (SELECT v FROM link)`},
	{"via-on-view", traced, `SELECT a_id AS s, c.v AS o FROM ab JOIN c ON c.k = ab.b_id`},
	{"via-hidden", traced, `SELECT j.s, j.o FROM (SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k) j`},
	{"via-sorted", traced, `SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k ORDER BY 2`},
	{"via-expression", path, `SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k % 2 + 1`},
	{"object-in-middle", traced, `SELECT a.k AS s, b.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.b_id = b.id`},
	{"object-on-pivot", traced, `SELECT a.k AS s, a.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.b_id = b.id`},
	{"object-of-two", traced, `SELECT a.id AS s, concat(b.v, c.v) AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.b_id = b.id`},
	{"wider-key", traced, `SELECT b.id AS s, c.v AS o FROM b JOIN c ON c.b_id = b.id`},
	{"wider-object", traced, `SELECT c.k AS s, b.id AS o FROM b JOIN c ON c.b_id = b.id`},
	{"branching", traced, `SELECT a.v AS s, b.v AS o FROM a JOIN b ON b.a_id = a.id JOIN link ON link.a_id = a.up`},
	{"cycle", traced, `SELECT a.id AS s, c.v AS o FROM a JOIN b ON b.k = a.k JOIN c ON c.k = b.k AND c.id >= a.up JOIN link l ON l.a_id = a.id AND l.v = c.k`},
	{"self-join-down", traced, `SELECT x.id AS s, z.id AS o FROM a x JOIN a y ON y.up = x.id JOIN a z ON z.up = y.id`},
	{"two-columns", traced, `SELECT a.v AS s, b.id AS o FROM a JOIN b ON (b.a_id, b.k) = (a.up, a.k)`},
	{"expression-join", traced, `SELECT a.id AS s, b.id AS o FROM a JOIN b ON lower(a.v) = lower(b.v)`},
	{"padded-join", traced, `SELECT b.v AS s, c.v AS o FROM b JOIN c ON c.v = b.v`},
	{"using", traced, `SELECT k AS s, b.v AS o FROM a JOIN b USING (k)`},
	{"natural", traced, `SELECT a_id AS s, c_id AS o FROM (SELECT a_id, k AS v FROM b) x NATURAL JOIN link`},
	{"view", traced, `SELECT a_id AS s, v AS o FROM ab`},
	{"nested-view", traced, `SELECT first AS s, last AS o FROM abc`},
	{"view-with-casts", traced, `SELECT id AS s, k AS o FROM by_text`},
	{"grouped-view", traced, `SELECT a.v AS s, total AS o FROM a JOIN totals ON a_id = id`},
	{"distinct", traced, `SELECT DISTINCT a.k AS s, b.k AS o FROM a JOIN b ON b.a_id = a.id`},
	{"union", traced, `SELECT k AS s, v AS o FROM a UNION SELECT a_id, v FROM b UNION ALL SELECT b_id, 'c' FROM c`},
	{"union-joined", traced, `SELECT a.v AS s, u.v AS o FROM a JOIN (SELECT a_id, v FROM b UNION ALL SELECT a_id, v FROM bag) u ON u.a_id = a.id`},
	{"union-converted", traced, `SELECT k AS s, id AS o FROM a UNION SELECT k / 2.0, id FROM b`},
	{"intersect", traced, `SELECT up AS s, 1 AS o FROM a INTERSECT SELECT a_id, 1 FROM b`},
	{"except-joined", traced, `SELECT a.v AS s, a.id AS o FROM a JOIN (SELECT k FROM b EXCEPT ALL SELECT k FROM c) x ON x.k = a.k`},
	{"subquery", traced, `SELECT x.i AS s, y.w AS o FROM (SELECT id AS i, k FROM a WHERE up > 1) x JOIN (SELECT k, v AS w FROM b) y ON x.k = y.k`},
	{"cte", traced, `WITH x AS (SELECT id, a_id FROM b), a (i, j) AS (SELECT x.a_id, y.id FROM x JOIN x y ON y.a_id = x.id) SELECT i AS s, j AS o FROM a`},
	{"left", traced, `SELECT a.id AS s, coalesce(b.v, 'none') AS o FROM a LEFT JOIN b ON b.a_id = a.id`},
	{"right", traced, `SELECT a.v AS s, coalesce(b.id, 0) AS o FROM b RIGHT JOIN a ON b.a_id = a.id`},
	{"left-chain", traced, `SELECT a.v AS s, concat(b.id, '-', c.id) AS o FROM a LEFT JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id`},
	{"left-nested", traced, `SELECT a.id AS s, coalesce(c.id, 0) AS o FROM a LEFT JOIN (b JOIN c ON c.b_id = b.id) ON c.k = a.k`},
	{"left-on-preserved", traced, `SELECT x.v AS s, coalesce(b.id, 0) AS o FROM a x JOIN a y ON y.id = x.up LEFT JOIN b ON b.a_id = y.id AND x.k = y.k`},
	{"subject-on-optional", traced, `SELECT b.v AS s, a.v AS o FROM a LEFT JOIN b ON b.k = a.k`},
	{"subject-past-optional", traced, `SELECT c.k AS s, count(a.v) AS o FROM a LEFT JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id GROUP BY c.k`},
	{"full-by-side", traced, `SELECT a.v AS s, coalesce(b.id, 0) AS o FROM a FULL JOIN b ON b.a_id = a.id`},
	{"full-then-left", traced, `SELECT c.v AS s, coalesce(a.id, 0) AS o FROM a FULL JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id`},
	{"anti-join", traced, `SELECT a.id AS s, a.v AS o FROM a LEFT JOIN b ON b.a_id = a.id WHERE b.id IS NULL`},
	{"exists", traced, `SELECT k AS s, v AS o FROM a WHERE EXISTS (SELECT * FROM b WHERE a_id = a.id AND k > 1)`},
	{"exists-or", traced, `SELECT id AS s, v AS o FROM a WHERE k = 1 OR EXISTS (SELECT FROM b WHERE a_id = a.id)`},
	{"exists-union", traced, `SELECT k AS s, v AS o FROM a WHERE EXISTS (SELECT 1 FROM b WHERE a_id = a.id UNION SELECT 1 FROM c WHERE c.k = a.up)`},
	{"not-exists", traced, `SELECT v AS s, id AS o FROM a WHERE NOT EXISTS (SELECT FROM b JOIN c ON c.b_id = b.id WHERE b.a_id = a.id)`},
	{"for-all", traced, `SELECT id AS s, v AS o FROM a WHERE NOT EXISTS (SELECT FROM b WHERE a_id = a.id AND NOT EXISTS (SELECT FROM c WHERE b_id = b.id))`},
	{"in", traced, `SELECT id AS s, v AS o FROM a WHERE k IN (SELECT k FROM c)`},
	{"not-in", traced, `SELECT id AS s, v AS o FROM a WHERE id NOT IN (SELECT k FROM b)`},
	{"scalar", traced, `SELECT id AS s, (SELECT max(k) FROM b WHERE a_id = a.id) AS o FROM a`},
	{"array-subquery", traced, `SELECT id AS s, ARRAY(SELECT id FROM b WHERE a_id = a.id ORDER BY k, id) AS o FROM a`},
	{"lateral-limit", traced, `SELECT a.id AS s, x.v AS o FROM a, LATERAL (SELECT v FROM b WHERE b.a_id = a.id ORDER BY k, id LIMIT 1) x`},
	{"set-returning", traced, `SELECT a_id AS s, n AS o FROM b, generate_series(1, k) n`},
	{"group", traced, `SELECT a.k AS s, count(*) AS o FROM a JOIN b ON b.a_id = a.id GROUP BY a.k`},
	{"group-more", traced, `SELECT a_id AS s, count(*) AS o FROM b GROUP BY a_id, k`},
	{"group-expression", traced, `SELECT lower(v) AS s, string_agg(id::text, ',' ORDER BY k, id) FILTER (WHERE up > 1) AS o FROM a GROUP BY s`},
	{"having", traced, `SELECT a.id AS s, a.v AS o FROM a LEFT JOIN b ON b.a_id = a.id GROUP BY a.id HAVING coalesce(sum(b.k), 0) < 3`},
	{"subject-of-two", traced, `SELECT a.id || '-' || b.id AS s, b.v AS o FROM a JOIN b ON b.a_id = a.id`},
	{"null-safe-join", traced, `SELECT a.id AS s, c.id AS o FROM a JOIN c ON c.k IS NOT DISTINCT FROM a.k`},

	{"two-tables", traced, `SELECT a.v AS s, b.k AS t, b.v AS o FROM a JOIN b ON b.a_id = a.id`},
	{"three-tables", traced, `SELECT a.v AS s, b.k AS t, c.k AS u, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.b_id = b.id`},
	{"ends-of-link", traced, `SELECT a.k AS s, c.v AS t, link.v AS o FROM a JOIN link ON link.a_id = a.id JOIN c ON c.id = link.c_id`},
	{"ends-of-bag", traced, `SELECT a.k AS s, bag.v AS t, a.v AS o FROM a JOIN bag ON bag.a_id = a.id`},
	{"several-and-beyond", traced, `SELECT a.k AS s, b.k AS t, c.v AS o FROM a JOIN b ON b.a_id = a.id JOIN link ON link.a_id = b.id JOIN c ON c.k = link.v`},
	{"several-of-one-table", traced, `SELECT x.v AS s, y.v AS t, y.k AS o FROM a x JOIN a y ON y.up = x.id`},
	{"several-in-cycle", traced, `SELECT a.v AS s, c.v AS t, b.v AS o FROM a JOIN b ON b.a_id = a.id JOIN c ON c.k = b.k AND c.b_id = a.k`},
	{"several-in-view", traced, `SELECT first AS s, last AS t, 1 AS o FROM abc`},
	{"several-in-subquery", traced, `SELECT x.v AS s, x.w AS t, c.id AS o FROM (SELECT a.v, b.v AS w, b.k FROM a JOIN b ON b.a_id = a.id) x JOIN c USING (k)`},
	{"several-distinct", traced, `SELECT DISTINCT a.k AS s, b.k AS t, b.v AS o FROM a JOIN b ON b.a_id = a.id`},
	{"several-union", traced, `SELECT a.k AS s, b.v AS t, b.id AS o FROM a JOIN b ON b.a_id = a.id UNION SELECT b.k, c.v::text, c.id FROM b JOIN c ON c.b_id = b.id UNION SELECT k, v, up FROM a`},
	{"several-except", traced, `SELECT a.k AS s, b.k AS t, 1 AS o FROM a JOIN b ON b.a_id = a.id EXCEPT SELECT a.k, c.k, 1 FROM a JOIN c ON c.b_id = a.id`},
	{"several-by-exists", traced, `SELECT a.v AS s, c.v AS t, c.k AS o FROM a, c WHERE EXISTS (SELECT FROM link WHERE a_id = a.id AND c_id = c.id)`},
	{"several-and-optional", traced, `SELECT a.v AS s, b.k AS t, coalesce(c.v, 'none') AS o FROM a JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id`},
	{"several-through-optional", traced, `SELECT a.v AS s, c.k AS t, b.v AS o FROM a LEFT JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id`},
	{"several-negated", traced, `SELECT a.k AS s, b.k AS t, b.id AS o FROM a JOIN b ON b.a_id = a.id WHERE NOT EXISTS (SELECT FROM c WHERE c.k = b.k)`},
	{"several-lateral", traced, `SELECT a.v AS s, x.k AS t, x.n AS o FROM a, LATERAL (SELECT k, count(*) AS n FROM b WHERE b.a_id = a.id GROUP BY k) x`},
	{"nested-composite", traced, `SELECT lower(x.p) || '/' || c.k AS s, c.v AS o FROM (SELECT concat(a.v, ':', b.k) AS p, b.id FROM a JOIN b ON b.a_id = a.id) x JOIN c ON c.b_id = x.id`},
	{"group-several", traced, `SELECT a.k AS s, b.k AS t, count(c.id) AS o FROM a JOIN b ON b.a_id = a.id LEFT JOIN c ON c.b_id = b.id GROUP BY a.k, b.k`},
	{"group-by-key", traced, `SELECT a.v AS s, sum(b.k) AS o FROM a JOIN b ON b.a_id = a.id GROUP BY a.id`},
	{"group-by-parts", traced, `SELECT a.k || '-' || b.k AS s, count(*) AS o FROM a JOIN b ON b.a_id = a.id GROUP BY a.id, b.k`},
	{"group-by-parent", traced, `SELECT b.id AS s, a.v || count(*) AS o FROM b JOIN a ON a.id = b.a_id JOIN c ON c.k = a.k GROUP BY b.id, a.v`},
	{"latest", traced, `SELECT DISTINCT ON (a_id) a_id AS s, v AS o FROM b ORDER BY a_id, k DESC, id`},
	{"latest-by-number", traced, `SELECT DISTINCT ON (1, b.k) a.v AS s, b.id AS o FROM a JOIN b ON b.a_id = a.id ORDER BY 1, b.k, b.id`},
	{"latest-in-view", traced, `SELECT a.v AS s, latest.v AS o FROM a LEFT JOIN latest ON latest.a_id = a.id`},
	{"latest-of-several", traced, `SELECT DISTINCT ON (s, t) a.k AS s, b.k AS t, b.v AS o FROM a JOIN b ON b.a_id = a.id ORDER BY s, t, b.id`},
	{"row-number", traced, `SELECT a_id AS s, v AS o FROM (SELECT *, row_number() OVER (PARTITION BY a_id ORDER BY k DESC, id) AS n FROM b) x WHERE n = 1`},
	{"two-windows", traced, `SELECT lower(v) AS s, sum(id) OVER w + rank() OVER (PARTITION BY k, lower(v) ORDER BY id) + count(*) OVER (w ORDER BY id) AS o FROM a WINDOW w AS (PARTITION BY lower(v))`},
	{"null-safe-view", traced, `SELECT a_id AS s, c_id AS o FROM alike`},
	{"null-safe-negated", traced, `SELECT id AS s, v AS o FROM a WHERE NOT EXISTS (SELECT FROM c WHERE c.k IS NOT DISTINCT FROM a.up)`},
	{"null-safe-several", traced, `SELECT a.id AS s, c.id AS t, c.v AS o FROM a JOIN c ON c.k IS NOT DISTINCT FROM a.k`},
	{"any-of-columns", traced, `SELECT a.id AS s, b.id AS o FROM a JOIN b ON b.k = ANY (ARRAY[a.k, a.up])`},

	{"window", sweep, `SELECT id AS s, rank() OVER (ORDER BY k) AS o FROM a`},
	{"named-window", sweep, `SELECT id AS s, sum(id) OVER w AS o FROM a WINDOW w AS (PARTITION BY k)`},
	{"limit", sweep, `SELECT id AS s, v AS o FROM a ORDER BY k, id LIMIT 2`},
	{"offset-joined", sweep, `SELECT a.id AS s, x.id AS o FROM a JOIN (SELECT * FROM b ORDER BY k, id OFFSET 1) x ON x.a_id = a.id`},
	{"distinct-on", sweep, `SELECT DISTINCT ON (k) id AS s, v AS o FROM b ORDER BY k, a_id, id`},
	{"recursion", sweep, `WITH RECURSIVE r (s, o) AS (SELECT id, up FROM a UNION SELECT s, up FROM r JOIN a ON id = o) SELECT * FROM r`},
	{"not-in-null", sweep, `SELECT id AS s, v AS o FROM a WHERE id NOT IN (SELECT a_id FROM b)`},
	{"null-not-in", sweep, `SELECT id AS s, v AS o FROM a WHERE k NOT IN (SELECT id FROM b WHERE k = 1)`},
	{"not-in-optional", sweep, `SELECT id AS s, v AS o FROM a WHERE id NOT IN (SELECT b.k FROM c LEFT JOIN b ON b.id = c.b_id WHERE c.k = 1)`},
	{"in-as-value", sweep, `SELECT id AS s, id IN (SELECT a_id FROM b) AS o FROM a`},
	{"all", sweep, `SELECT id AS s, v AS o FROM a WHERE k >= ALL (SELECT k FROM b)`},
	{"uncorrelated", sweep, `SELECT id AS s, (SELECT count(*) FROM b) AS o FROM a`},
	{"shadowed", sweep, `SELECT id AS s, v AS o FROM a WHERE EXISTS (SELECT FROM b WHERE a_id = id)`},
	{"subject-aggregate", sweep, `SELECT count(*) AS s, k AS o FROM b GROUP BY k`},
	{"subject-optional", sweep, `SELECT coalesce(b.id, 0) AS s, a.id AS o FROM a LEFT JOIN b ON b.a_id = a.id`},
	{"join-on-optional", sweep, `SELECT c.id AS s, a.id AS o FROM a LEFT JOIN b ON b.a_id = a.id JOIN c ON c.k = coalesce(b.k, 1)`},
	{"full", sweep, `SELECT k AS s, concat(a.id, '-', b.id) AS o FROM a FULL JOIN b USING (k)`},
	{"beside-optional", sweep, `SELECT a.id AS s, concat(b.id, '-', c.id) AS o FROM a CROSS JOIN b LEFT JOIN c ON c.b_id = b.id AND c.k = a.k`},
	{"or-join", sweep, `SELECT a.id AS s, b.id AS o FROM a JOIN b ON b.a_id = a.id OR b.k = a.k`},
	{"range-join", sweep, `SELECT a.id AS s, b.id AS o FROM a JOIN b ON b.k > a.k`},
	{"null-safe-optional", sweep, `SELECT c.id AS s, a.id AS o FROM a LEFT JOIN b ON b.a_id = a.id JOIN c ON c.k IS NOT DISTINCT FROM b.k`},
	{"several-unjoined", sweep, `SELECT a.id AS s, b.id AS t, b.v AS o FROM a JOIN b ON b.k > a.k`},
	{"several-by-negation", sweep, `SELECT a.id AS s, c.id AS t, 1 AS o FROM a, c WHERE NOT EXISTS (SELECT FROM link WHERE a_id = a.id AND c_id = c.id)`},
	{"other-window", sweep, `SELECT k AS s, count(*) OVER (PARTITION BY k) + count(*) OVER (PARTITION BY up) AS o FROM a`},
	{"window-over-arms", sweep, `SELECT y AS s, count(*) OVER (PARTITION BY x) AS o FROM (SELECT k AS x, k AS y FROM a UNION ALL SELECT k, id FROM b) u`},
	{"distinct-on-output", sweep, `SELECT s, k AS o FROM (SELECT DISTINCT ON (k) k AS s, up AS k FROM a ORDER BY k, id) x`},
	{"rollup", sweep, `SELECT coalesce(k, 0) AS s, count(*) AS o FROM b GROUP BY ROLLUP (k)`},
}

// tableSchema has the kinds of table, name and type.
const tableSchema = `
CREATE EXTENSION citext;
CREATE SCHEMA "Sales Ünit";
CREATE TYPE mood AS ENUM ('sad', 'so so', 'glad');
CREATE DOMAIN small AS int CHECK (VALUE < 100);
CREATE DOMAIN feeling AS mood;
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE part (id int, zone int2, v text, PRIMARY KEY (id, zone)) PARTITION BY LIST (zone);
CREATE TABLE part_1 PARTITION OF part FOR VALUES IN (1);
CREATE TABLE part_rest PARTITION OF part DEFAULT PARTITION BY RANGE (id);
CREATE TABLE part_low (v text, zone int2 NOT NULL, id int NOT NULL);
ALTER TABLE part_rest ATTACH PARTITION part_low FOR VALUES FROM (0) TO (3);
CREATE TABLE "Sales Ünit".part PARTITION OF part_rest DEFAULT;
CREATE TABLE parent (id int PRIMARY KEY, v text);
CREATE TABLE heir (extra int, PRIMARY KEY (id)) INHERITS (parent);
CREATE TABLE "Sales Ünit"."Größe ""x"".y" ("Id" int PRIMARY KEY, "id" int, "名前" text, "select" int2);
CREATE TABLE made (id int PRIMARY KEY, gone int, n int, half int GENERATED ALWAYS AS (n / 2 + 1) STORED, toasted text);
ALTER TABLE made DROP gone, ALTER toasted SET STORAGE EXTERNAL;
CREATE TABLE named (id small PRIMARY KEY, m mood, f feeling, ci citext, loose text COLLATE caseless);
CREATE TABLE login (ci citext PRIMARY KEY, u uuid, ints int[], texts text[]);
CREATE TABLE measure (id int PRIMARY KEY, n numeric, x float8, yes bool, bytes bytea);
CREATE TABLE moment (id int PRIMARY KEY, d date, at timestamptz, span interval, doc jsonb, raw json);
`

var tableShapes = []shape{
	{"partitioned", keyed, `SELECT id AS s, v AS o FROM part`},
	{"partition", keyed, `SELECT id AS s, v AS o FROM part_low`},
	{"partitioned-join", keyed, `SELECT parent.id AS s, zone AS o FROM parent JOIN part USING (id)`},
	{"inherited", keyed, `SELECT id AS s, v AS o FROM parent`},
	{"only", keyed, `SELECT id AS s, v AS o FROM ONLY parent`},
	{"quoted", keyed, `SELECT "Id" AS s, "名前" AS o FROM "Sales Ünit"."Größe ""x"".y"`},
	{"generated-object", keyed, `SELECT id AS s, half AS o FROM made`},
	{"toasted", keyed, `SELECT id AS s, toasted || n AS o FROM made`},
	{"domain", keyed, `SELECT id AS s, f AS o FROM named`},
	{"citext-key", keyed, `SELECT ci AS s, u AS o FROM login`},
	{"citext-filter", keyed, `SELECT id AS s, m AS o FROM named WHERE ci = 'A'`},
	{"array-object", keyed, `SELECT ci AS s, texts AS o FROM login`},
	{"unnest", keyed, `SELECT ci AS s, unnest(ints) AS o FROM login`},

	{"quoted-join", traced, `SELECT "Sales Ünit"."Größe ""x"".y".id AS s, part.v AS o FROM "Sales Ünit"."Größe ""x"".y" JOIN part ON zone = "select"`},
	{"via-numeric", traced, `SELECT x.yes AS s, y.id AS o FROM measure x JOIN measure y ON y.n = x.n`},
	{"via-enum", traced, `SELECT x.ci AS s, y.id AS o FROM named x JOIN named y ON y.m = x.m`},
	{"via-toasted", traced, `SELECT x.n AS s, y.id AS o FROM made x JOIN made y ON y.toasted = x.toasted`},
	{"via-generated", traced, `SELECT made.n AS s, part.v AS o FROM made JOIN part ON zone = half`},
	{"via-citext", traced, `SELECT x.m AS s, y.id AS o FROM named x JOIN named y ON y.ci = x.ci`},
	{"via-loose-distinct", traced, `SELECT DISTINCT x.m AS s, y.m AS o, y.ci FROM named x JOIN named y ON y.id = x.id`},
	{"generated-subject", traced, `SELECT half AS s, id AS o FROM made`},
	{"generated-join", traced, `SELECT parent.v AS s, made.id AS o FROM parent JOIN made ON half = parent.id`},
	{"toasted-object", traced, `SELECT n AS s, toasted AS o FROM made`},
	{"toasted-subject", traced, `SELECT md5(toasted) AS s, n AS o FROM made`},
	{"enum", traced, `SELECT m AS s, id AS o FROM named`},
	{"enum-domain", traced, `SELECT f AS s, m AS o FROM named`},
	{"enum-group", traced, `SELECT m AS s, count(*) AS o FROM named GROUP BY m`},
	{"citext", traced, `SELECT ci AS s, loose AS o FROM named`},
	{"citext-join", traced, `SELECT login.ci AS s, named.ci AS o FROM login JOIN named ON named.ci = login.ci`},
	{"citext-counted", traced, `SELECT ci AS s, n AS o FROM login JOIN (SELECT ci, count(*) AS n FROM named GROUP BY ci) x USING (ci)`},
	{"citext-union-all", traced, `SELECT ci AS s, 1 AS o FROM login UNION ALL SELECT ci, id FROM named`},
	{"caseless-join", traced, `SELECT parent.v AS s, loose AS o FROM parent JOIN named ON loose = parent.v`},
	{"uuid", traced, `SELECT u AS s, ci AS o FROM login`},
	{"array", traced, `SELECT ints AS s, texts AS o FROM login`},
	{"array-element", traced, `SELECT parent.id AS s, ci AS o FROM parent JOIN login ON ints[1] = parent.id`},
	{"numeric", traced, `SELECT n AS s, x AS o FROM measure`},
	{"numeric-join", traced, `SELECT parent.id AS s, n AS o FROM parent JOIN measure ON n = parent.id`},
	{"numeric-group", traced, `SELECT n AS s, count(*) AS o FROM measure GROUP BY n`},
	{"double", traced, `SELECT x AS s, n AS o FROM measure`},
	{"boolean", traced, `SELECT yes AS s, bytes AS o FROM measure`},
	{"bytea", traced, `SELECT bytes AS s, yes AS o FROM measure`},
	{"date", traced, `SELECT d AS s, at AS o FROM moment`},
	{"timestamptz", traced, `SELECT at AS s, span AS o FROM moment`},
	{"year", traced, `SELECT extract(year FROM at) AS s, d AS o FROM moment`},
	{"interval", traced, `SELECT span AS s, raw AS o FROM moment`},
	{"jsonb", traced, `SELECT doc ->> 'k' AS s, doc AS o FROM moment`},
	{"json", traced, `SELECT raw AS s, id AS o FROM moment`},
	{"array-join", traced, `SELECT parent.id AS s, ci AS o FROM parent JOIN login ON parent.id = ANY (ints)`},
	{"array-holder", traced, `SELECT u AS s, parent.v AS o FROM login LEFT JOIN parent ON parent.id = ANY (ints)`},
	{"array-several", traced, `SELECT ci AS s, parent.id AS t, 1 AS o FROM login JOIN parent ON parent.id = ANY (ints)`},
	{"partitioned-several", traced, `SELECT parent.v AS s, part.v AS t, zone AS o FROM parent JOIN part USING (id)`},
	{"citext-distinct", traced, `SELECT DISTINCT ci AS s, 1 AS o FROM named`},
	{"citext-group", traced, `SELECT ci AS s, count(*) AS o FROM named GROUP BY ci`},
	{"citext-latest", traced, `SELECT DISTINCT ON (ci) ci AS s, id AS o FROM named ORDER BY ci, id DESC`},
	{"citext-window", traced, `SELECT ci AS s, count(*) OVER (PARTITION BY ci) AS o FROM named`},
	{"citext-several", traced, `SELECT DISTINCT ON (ci, v) ci AS s, v AS t, id AS o FROM named JOIN ONLY parent USING (id) ORDER BY ci, v, id`},
	{"caseless-group", traced, `SELECT loose AS s, max(id) AS o FROM named GROUP BY loose`},
	{"interval-latest", traced, `SELECT DISTINCT ON (span) span AS s, id AS o FROM moment ORDER BY span, id`},
	{"loose-filter", traced, `SELECT m AS s, ci AS o FROM (SELECT DISTINCT m, ci FROM named) x WHERE ci::text IN ('a', 'B')`},

	{"global-count", sweep, `SELECT id AS s, count(*) OVER () AS o FROM part`},
}
