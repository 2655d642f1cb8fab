-- An album is a credit, a release group, a release, a medium, and ten tracks
-- with their recordings. Every choice is a hash of a row's number and the seed,
-- so the result does not depend on plans or on the order of rows.

-- A number in [0, 1). Each use has a stream of its own.
CREATE FUNCTION bench.draw(n bigint, stream int) RETURNS float8 IMMUTABLE
RETURN (hashint8extended(n, bench.seed() * 1000::bigint + stream) & 2147483647) / 2147483648::float8;

CREATE FUNCTION bench.pick(n bigint, stream int, choices int) RETURNS int IMMUTABLE
RETURN floor(bench.draw(n, stream) * choices);

-- Zipf's law: the artist of rank k gets a share that falls as 1/k.
CREATE FUNCTION bench.popular(n bigint, stream int) RETURNS int IMMUTABLE
RETURN floor(power(bench.artists(), bench.draw(n, stream))) - 1;

CREATE FUNCTION bench.id(kind text, n bigint) RETURNS text IMMUTABLE
RETURN kind || lpad(n::text, 8, '0');

CREATE FUNCTION bench.gid(kind text, n bigint) RETURNS text IMMUTABLE
RETURN md5(kind || n::text)::uuid::text;

CREATE FUNCTION bench.title(n bigint, stream int) RETURNS text IMMUTABLE
RETURN ('{Blue,Último,Quiet,Electric,Rock''n''Roll,Northern,Slow,Für Anna:}'::text[])[1 + bench.pick(n, stream, 8)] || ' '
    || ('{Harbour,Morning,Nocturne,夜,Engine,Waltz,Letter,"\"Encore\""}'::text[])[1 + bench.pick(n, stream + 100, 8)] || ' ' || n::text;

-- Checking foreign keys row by row would take most of the time.
SET session_replication_role = replica;

INSERT INTO artist
SELECT bench.id('a', n), bench.gid('a', n), bench.title(n, 1), CASE WHEN n % 10 < 6 THEN 1 WHEN n % 10 < 9 THEN 2 END
FROM generate_series(0, bench.artists() - 1) n;

INSERT INTO tag SELECT bench.id('q', n), bench.title(n, 2) FROM generate_series(0, bench.tags() - 1) n;

INSERT INTO credit SELECT bench.id('c', n), bench.title(n, 3) FROM generate_series(0, bench.albums() - 1) n;

-- Every fourth credit has a guest.
INSERT INTO artistcredit
SELECT bench.id('c', n), 1, bench.id('a', bench.popular(n, 4)) FROM generate_series(0, bench.albums() - 1) n
UNION ALL
SELECT bench.id('c', n), 2, bench.id('a', (bench.popular(n, 4) + 1 + bench.popular(n, 5)) % bench.artists())
FROM generate_series(0, bench.albums() - 1, 4) n;

INSERT INTO releasegroup
SELECT bench.id('p', n), bench.gid('p', n), bench.title(n, 6), bench.id('c', n) FROM generate_series(0, bench.albums() - 1) n;

INSERT INTO release
SELECT bench.id('r', n), bench.gid('r', n), bench.title(n, 6), bench.id('c', n) FROM generate_series(0, bench.albums() - 1) n;

INSERT INTO medium SELECT bench.id('m', n), bench.id('r', n), 10 FROM generate_series(0, bench.albums() - 1) n;

INSERT INTO track
SELECT bench.id('t', n), bench.id('m', n / 10), bench.title(n, 7), bench.id('c', n / 10)
FROM generate_series(0, bench.albums() * 10 - 1) n;

INSERT INTO recording
SELECT bench.id('s', n), bench.gid('s', n), bench.title(n, 7), bench.id('c', n / 10),
       CASE WHEN n % 10 > 0 THEN 60000 + bench.pick(n, 8, 400000) END
FROM generate_series(0, bench.albums() * 10 - 1) n;

-- A recording has one or two of its artist's three genres.
INSERT INTO recordingtag
SELECT bench.id('s', n), bench.id('q', (bench.popular(n / 10, 4) * 7 + (n + k) % 3) % bench.tags())
FROM generate_series(0, bench.albums() * 10 - 1) n JOIN (VALUES (0), (1)) tags (k) ON k <= n % 2;

-- Two artists of known size, which bench.change leaves alone.
INSERT INTO artist VALUES ('hot', 'hot', 'Hot', 1), ('cold', 'cold', 'Cold', 1);
INSERT INTO credit VALUES ('hot', 'Hot'), ('cold', 'Cold');
INSERT INTO artistcredit VALUES ('hot', 1, 'hot'), ('cold', 1, 'cold');
INSERT INTO release VALUES ('hot', 'hot-works', 'Complete Works', 'hot'), ('cold', 'cold-works', 'Complete Works', 'cold');
INSERT INTO medium
SELECT bench.id('hm', n), 'hot', 100 FROM generate_series(0, (bench.hot_tracks() - 1) / 100) n
UNION ALL VALUES ('cm', 'cold', bench.cold_tracks());
INSERT INTO track
SELECT bench.id('ht', n), bench.id('hm', n / 100), bench.title(n, 9), 'hot' FROM generate_series(0, bench.hot_tracks() - 1) n
UNION ALL
SELECT bench.id('ct', n), 'cm', bench.title(n, 10), 'cold' FROM generate_series(0, bench.cold_tracks() - 1) n;

RESET session_replication_role;
