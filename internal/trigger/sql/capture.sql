-- Invariant: the outbox describes the tables as they are without the pending rows
-- and without what the open statements have changed. So when the last open
-- statement closes, the pending rows are all that lies between the two states.

CREATE FUNCTION quadfeed.latest() RETURNS quadfeed.progress LANGUAGE plpgsql SET enable_seqscan = off SET enable_indexscan = on AS $$
BEGIN
  RETURN (SELECT p FROM quadfeed.progress AS p ORDER BY step DESC LIMIT 1);
END $$;

CREATE FUNCTION quadfeed.open_statement(relation oid) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET enable_indexscan = on AS $$
DECLARE
  latest quadfeed.progress := quadfeed.latest();
BEGIN
  IF latest.txid IS DISTINCT FROM pg_current_xact_id() THEN
    -- An update, not a lock: it fails a snapshot that lacks the last writer's changes.
    UPDATE quadfeed.turn SET transactions = transactions + 1 WHERE one;
    IF NOT FOUND THEN
      RAISE serialization_failure USING MESSAGE = 'could not serialize access: the triggers are newer than this transaction';
    END IF;
    latest := quadfeed.latest();
    latest.open := '{}';
  END IF;
  UPDATE quadfeed.progress SET step = step + 1, txid = pg_current_xact_id(), open = latest.open || relation WHERE step = latest.step;
END $$;

CREATE FUNCTION quadfeed.close_statement(relation oid) RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET enable_indexscan = on AS $$
DECLARE
  latest quadfeed.progress := quadfeed.latest();
  place int := array_position(latest.open, relation);
BEGIN
  IF place IS NULL THEN
    RAISE 'quadfeed: an AFTER trigger on % fired without its BEFORE trigger', relation::regclass
      USING HINT = 'Run quadfeed triggers --install again.';
  END IF;
  latest.open := latest.open[:place - 1] || latest.open[place + 1:];
  UPDATE quadfeed.progress SET step = step + 1, open = latest.open, batch = batch + (cardinality(latest.open) = 0)::int WHERE step = latest.step;
  IF cardinality(latest.open) > 0 OR NOT EXISTS (SELECT FROM quadfeed.pending WHERE batch = latest.batch) THEN
    RETURN;
  END IF;
{{- template "emit" emit "quadfeed.changes(latest.batch)" "nextval('quadfeed.ids')" .Full}}
  DELETE FROM quadfeed.pending WHERE batch = latest.batch;
END $$;

-- TRUNCATE has no transition table, so the rows are set aside before it. Each
-- table that it empties fires its own trigger, except a partition that has none.
CREATE FUNCTION quadfeed.set_aside(relation oid, trigger_name name, source int, image text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  store regclass;
BEGIN
  FOR store IN WITH RECURSIVE stores(id) AS (
    SELECT relation UNION SELECT inhrelid FROM stores JOIN pg_inherits ON inhparent = id JOIN pg_class c ON c.oid = inhrelid
    WHERE c.relispartition AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = inhrelid AND tgname = trigger_name)
  ) SELECT id FROM stores LOOP
    EXECUTE format('INSERT INTO quadfeed.pending SELECT $1, $2, -1, %s FROM ONLY %s AS t', image, store) USING (quadfeed.latest()).batch, source;
  END LOOP;
END $$;
{{$prefix := "quadfeed"}}{{if .Preview}}{{$prefix = "quadfeed_preview"}}{{end}}
{{- range $table := .Tables}}
-- {{comment .Name.String}}
CREATE FUNCTION quadfeed.capture_{{.Number}}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER{{$.Settings}} AS $$
{{- if .Partitioned}}
DECLARE
  latest quadfeed.progress;
{{- end}}
BEGIN
  IF TG_WHEN = 'BEFORE' THEN
    PERFORM quadfeed.open_statement(TG_RELID);
    IF TG_OP = 'TRUNCATE' THEN
      PERFORM quadfeed.set_aside(TG_RELID, TG_NAME, {{.Number}}, {{literal (.Image "t")}});
    END IF;
    RETURN NULL;
  END IF;
{{- if .Partitioned}}
  -- Transition tables lack a row that MERGE moves to another partition, so a row trigger sets the rows aside.
  -- The AFTER triggers still name them: only then does each cascade's AFTER trigger have its own BEFORE trigger.
  IF TG_LEVEL = 'ROW' THEN
    latest := quadfeed.latest();
    -- A partition that is added later gets this trigger, but no statement triggers.
    IF NOT latest.open && ARRAY(SELECT relid::oid FROM pg_partition_ancestors(TG_RELID)) THEN
      RAISE object_not_in_prerequisite_state USING MESSAGE = format('quadfeed: partition %s has no statement triggers', TG_RELID::regclass),
        HINT = 'Write through its parent, or run quadfeed triggers --install again.';
    END IF;
    INSERT INTO quadfeed.pending
    SELECT latest.batch, {{.Number}}, -1, {{.Image "OLD"}} WHERE TG_OP <> 'INSERT' UNION ALL
    SELECT latest.batch, {{.Number}}, 1, {{.Image "NEW"}} WHERE TG_OP <> 'DELETE';
    RETURN NULL;
  END IF;
{{- else}}
  IF TG_OP IN ('UPDATE', 'DELETE') THEN
    INSERT INTO quadfeed.pending SELECT (SELECT batch FROM quadfeed.latest()), {{.Number}}, -1, {{.Image "t"}} FROM deleted AS t;
  END IF;
  IF TG_OP IN ('UPDATE', 'INSERT') THEN
    INSERT INTO quadfeed.pending SELECT (SELECT batch FROM quadfeed.latest()), {{.Number}}, 1, {{.Image "t"}} FROM inserted AS t;
  END IF;
{{- end}}
  PERFORM quadfeed.close_statement(TG_RELID);
  RETURN NULL;
END $$;
{{range .Family}}
CREATE TRIGGER {{$prefix}}_before BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON {{.Name.SQL}} FOR EACH STATEMENT EXECUTE FUNCTION quadfeed.capture_{{$table.Number}}();
CREATE TRIGGER {{$prefix}}_insert AFTER INSERT ON {{.Name.SQL}} REFERENCING NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION quadfeed.capture_{{$table.Number}}();
CREATE TRIGGER {{$prefix}}_update AFTER UPDATE ON {{.Name.SQL}} REFERENCING OLD TABLE AS deleted NEW TABLE AS inserted FOR EACH STATEMENT EXECUTE FUNCTION quadfeed.capture_{{$table.Number}}();
CREATE TRIGGER {{$prefix}}_delete AFTER DELETE ON {{.Name.SQL}} REFERENCING OLD TABLE AS deleted FOR EACH STATEMENT EXECUTE FUNCTION quadfeed.capture_{{$table.Number}}();
CREATE TRIGGER {{$prefix}}_truncate AFTER TRUNCATE ON {{.Name.SQL}} FOR EACH STATEMENT EXECUTE FUNCTION quadfeed.capture_{{$table.Number}}();
{{- if not $.Preview}}
ALTER TABLE ONLY {{.Name.SQL}} ENABLE ALWAYS TRIGGER quadfeed_before, ENABLE ALWAYS TRIGGER quadfeed_insert,
  ENABLE ALWAYS TRIGGER quadfeed_update, ENABLE ALWAYS TRIGGER quadfeed_delete, ENABLE ALWAYS TRIGGER quadfeed_truncate;
{{- end}}
{{end}}
{{- if .Partitioned}}
CREATE TRIGGER {{$prefix}}_row AFTER INSERT OR UPDATE OR DELETE ON {{.Name.SQL}} FOR EACH ROW EXECUTE FUNCTION quadfeed.capture_{{.Number}}();
{{- if not $.Preview}}
ALTER TABLE {{.Name.SQL}} ENABLE ALWAYS TRIGGER quadfeed_row;
{{- end}}
{{end}}{{end -}}
