-- The change mix. An edit inserts, updates and deletes rows of pivots (track,
-- recording, artist), link tables (recordingtag, artistcredit) and a leaf (tag).
CREATE SEQUENCE bench.edits;
CREATE SEQUENCE bench.undone;

-- Deletes take the rows that the oldest edit up to `settled` inserted, so the
-- database keeps its size. It returns the number of rows changed.
CREATE FUNCTION bench.edit(settled bigint) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
    n      bigint := nextval('bench.edits');
    album  int    := bench.pick(n, 20, bench.albums());
    tracks int    := bench.albums() * 10;
    old    bigint;
    events int    := 9;
BEGIN
    INSERT INTO track VALUES (bench.id('nt', n), bench.id('m', album), bench.title(n, 21), bench.id('c', album));
    INSERT INTO recording VALUES (bench.id('ns', n), bench.gid('ns', n), bench.title(n, 21), bench.id('c', album), 180000);
    INSERT INTO recordingtag VALUES (bench.id('ns', n), bench.id('q', bench.pick(n, 22, bench.tags())));
    INSERT INTO tag VALUES (bench.id('nq', n), bench.title(n, 23));

    UPDATE track SET name = bench.title(n, 24) WHERE tid = bench.id('t', bench.pick(n, 25, tracks));
    UPDATE track SET cid = bench.id('c', album) WHERE tid = bench.id('t', bench.pick(n, 26, tracks));
    UPDATE recording SET length = n WHERE sid = bench.id('s', bench.pick(n, 27, tracks));
    UPDATE artist SET name = bench.title(n, 28) WHERE aid = bench.id('a', bench.pick(n, 29, bench.artists()));
    UPDATE tag SET name = bench.title(n, 30) WHERE qid = bench.id('q', bench.pick(n, 31, bench.tags()));

    -- A change of credit moves a whole album, and is rarer.
    IF n % 4 = 0 THEN
        INSERT INTO artistcredit VALUES (bench.id('c', album), n, bench.id('a', bench.popular(n, 32)));
        UPDATE artistcredit SET aid = bench.id('a', bench.popular(n, 33))
        WHERE cid = bench.id('c', bench.pick(n, 34, bench.albums())) AND pos = 1;
        events := events + 2;
    END IF;

    IF coalesce(pg_sequence_last_value('bench.undone'), 0) < settled THEN
        old := nextval('bench.undone');
        DELETE FROM track WHERE tid = bench.id('nt', old);
        DELETE FROM recordingtag WHERE sid = bench.id('ns', old);
        DELETE FROM recording WHERE sid = bench.id('ns', old);
        DELETE FROM tag WHERE qid = bench.id('nq', old);
        events := events + 4;
        IF old % 4 = 0 THEN
            DELETE FROM artistcredit WHERE cid = bench.id('c', bench.pick(old, 20, bench.albums())) AND pos = old;
            events := events + 1;
        END IF;
    END IF;
    RETURN events;
END $$;

-- Changes at least `wanted` rows, with a commit after each edit unless
-- `at_once`. It deletes only what earlier calls inserted: an insert and its
-- delete in one backlog would cancel out, and cost a worker too little.
CREATE PROCEDURE bench.change(wanted int, at_once bool DEFAULT false, INOUT events int DEFAULT 0) LANGUAGE plpgsql AS $$
DECLARE
    settled bigint := coalesce(pg_sequence_last_value('bench.edits'), 0);
BEGIN
    WHILE events < wanted LOOP
        events := events + bench.edit(settled);
        IF NOT at_once THEN
            COMMIT;
        END IF;
    END LOOP;
END $$;
