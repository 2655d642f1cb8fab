-- A fragment of MusicBrainz. Foreign keys bear the paper's names, fk1 to fk10.
-- gid is text where MusicBrainz has a uuid, to keep the IRIs short.

CREATE TABLE artist (
    aid  text PRIMARY KEY,
    gid  text NOT NULL UNIQUE,
    name text NOT NULL,
    type integer -- 1 is a person, 2 a group
);

-- A credit is the byline of a track, release or recording.
CREATE TABLE credit (
    cid  text PRIMARY KEY,
    name text NOT NULL
);

CREATE TABLE artistcredit (
    cid text    NOT NULL CONSTRAINT fk2 REFERENCES credit,
    pos integer NOT NULL,
    aid text    NOT NULL CONSTRAINT fk1 REFERENCES artist,
    PRIMARY KEY (cid, pos)
);

CREATE TABLE release (
    rid  text PRIMARY KEY,
    gid  text NOT NULL UNIQUE,
    name text NOT NULL,
    cid  text NOT NULL CONSTRAINT fk6 REFERENCES credit
);

CREATE TABLE releasegroup (
    pid  text PRIMARY KEY,
    gid  text NOT NULL UNIQUE,
    name text NOT NULL,
    cid  text NOT NULL CONSTRAINT fk8 REFERENCES credit
);

CREATE TABLE medium (
    mid         text    PRIMARY KEY,
    rid         text    NOT NULL CONSTRAINT fk5 REFERENCES release,
    track_count integer NOT NULL
);

CREATE TABLE track (
    tid  text PRIMARY KEY,
    mid  text NOT NULL CONSTRAINT fk4 REFERENCES medium,
    name text NOT NULL,
    cid  text NOT NULL CONSTRAINT fk3 REFERENCES credit
);

CREATE TABLE recording (
    sid    text PRIMARY KEY,
    gid    text NOT NULL UNIQUE,
    name   text NOT NULL,
    cid    text NOT NULL CONSTRAINT fk7 REFERENCES credit,
    length integer -- in milliseconds
);

CREATE TABLE tag (
    qid  text PRIMARY KEY,
    name text NOT NULL
);

CREATE TABLE recordingtag (
    sid text NOT NULL CONSTRAINT fk9 REFERENCES recording,
    qid text NOT NULL CONSTRAINT fk10 REFERENCES tag,
    PRIMARY KEY (sid, qid)
);

-- Lookups follow each foreign key in both directions.
CREATE INDEX ON artistcredit (aid);
CREATE INDEX ON release (cid);
CREATE INDEX ON releasegroup (cid);
CREATE INDEX ON medium (rid);
CREATE INDEX ON track (mid);
CREATE INDEX ON track (cid);
CREATE INDEX ON recording (cid);
CREATE INDEX ON recordingtag (qid);

-- By default an old row holds only its primary key. In these tables it takes
-- another column to lead to the subject. Logging it is optional, and spares the
-- ledger the rows' keys.
ALTER TABLE artist       REPLICA IDENTITY FULL; -- gid
ALTER TABLE artistcredit REPLICA IDENTITY FULL; -- aid
ALTER TABLE release      REPLICA IDENTITY FULL; -- gid, cid
ALTER TABLE releasegroup REPLICA IDENTITY FULL; -- gid, cid
ALTER TABLE medium       REPLICA IDENTITY FULL; -- rid
ALTER TABLE track        REPLICA IDENTITY FULL; -- mid, cid
ALTER TABLE recording    REPLICA IDENTITY FULL; -- gid, cid
