CREATE SEQUENCE IF NOT EXISTS quadfeed.ids;

-- Apply the rows in the order of id, which is that of the commits: remove, then add.
CREATE TABLE IF NOT EXISTS quadfeed.outbox (
  id      bigint PRIMARY KEY,
  txid    bigint NOT NULL DEFAULT pg_current_xact_id()::text::bigint,
  subject text NOT NULL,
  removed text NOT NULL,
  added   text NOT NULL,
  lsn     pg_lsn NOT NULL DEFAULT pg_current_wal_insert_lsn(),
  made_at timestamptz NOT NULL DEFAULT statement_timestamp()
);

-- The rows that make an invalid term. Their ids are in one series with the outbox's.
CREATE TABLE IF NOT EXISTS quadfeed.rejects (
  id          bigint PRIMARY KEY,
  txid        bigint NOT NULL DEFAULT pg_current_xact_id()::text::bigint,
  source_row  text NOT NULL,
  cause       text NOT NULL,
  triples_map text NOT NULL,
  place       text NOT NULL,
  made_at     timestamptz NOT NULL DEFAULT statement_timestamp()
);

-- A transaction updates this one row before its first write, and so waits for the writer before it.
CREATE TABLE IF NOT EXISTS quadfeed.turn (one boolean PRIMARY KEY, transactions bigint NOT NULL);
INSERT INTO quadfeed.turn AS turn VALUES (true, 0) ON CONFLICT (one) DO UPDATE SET transactions = turn.transactions + 1;

-- One row, with the tables whose BEFORE trigger has fired and whose AFTER trigger has not.
-- Being a row, it rolls back with a savepoint, and no writer can set it. Each update
-- raises step, so the index finds it at once among a long transaction's dead versions.
CREATE TABLE IF NOT EXISTS quadfeed.progress (step bigint PRIMARY KEY, txid xid8, batch bigint NOT NULL, open oid[] NOT NULL);
INSERT INTO quadfeed.progress SELECT 0, NULL, 0, '{}' WHERE NOT EXISTS (SELECT FROM quadfeed.progress);

-- The rows deleted (-1) and inserted (1) since the outbox was last brought up to date.
CREATE {{if not .Preview}}UNLOGGED {{end}}TABLE IF NOT EXISTS quadfeed.pending (batch bigint NOT NULL, source int NOT NULL, count int NOT NULL, image text COLLATE "C" NOT NULL);
CREATE INDEX IF NOT EXISTS quadfeed_pending_batch ON quadfeed.pending (batch, source);
