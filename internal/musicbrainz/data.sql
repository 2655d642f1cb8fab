-- The state before the worked example. Rows that the paper does not give are
-- invented to fit its results.

INSERT INTO artist (aid, gid, name, type) VALUES
    ('a1', 'ga1', 'Kungs', 1),
    ('a2', 'ga2', 'Cookin''s on 3 B.', 2),
    ('a3', 'ga3', 'Kylie Auldist', 1);

INSERT INTO credit (cid, name) VALUES
    ('c1', 'Kungs vs. Cookin'' on 3 B.'),
    ('c2', 'Cookin'' on 3 B. feat. Kylie Auldist'),
    ('c3', 'Kungs');

INSERT INTO artistcredit (cid, pos, aid) VALUES
    ('c1', 1, 'a1'), ('c1', 2, 'a2'),
    ('c2', 1, 'a2'), ('c2', 2, 'a3'),
    ('c3', 1, 'a1');

INSERT INTO release (rid, gid, name, cid) VALUES ('r1', 'gr1', 'Layers', 'c3');

INSERT INTO releasegroup (pid, gid, name, cid) VALUES ('p1', 'gp1', 'Layers', 'c3');

INSERT INTO medium (mid, rid, track_count) VALUES ('m1', 'r1', 12);

INSERT INTO track (tid, mid, name, cid) VALUES
    ('t1', 'm1', 'This Girl', 'c2'),
    ('t2', 'm1', 'Melody', 'c3');

INSERT INTO recording (sid, gid, name, cid, length) VALUES
    ('s1', 'gs1', 'This Girl', 'c1', 195000),
    ('s2', 'gs2', 'Melody', 'c3', NULL);

INSERT INTO tag (qid, name) VALUES ('q1', 'pop'), ('q2', 'house');

INSERT INTO recordingtag (sid, qid) VALUES ('s1', 'q1'), ('s1', 'q2'), ('s2', 'q2');
