SET LOCAL client_encoding = 'UTF8';
SET LOCAL client_min_messages = warning;
SET LOCAL standard_conforming_strings = on;
SET LOCAL search_path = {{.SearchPath}};
LOCK TABLE {{.Names}} IN SHARE ROW EXCLUSIVE MODE;

-- Earlier triggers are replaced. Their outbox stays, and gets the difference between their view and this one.
CREATE TEMPORARY TABLE quadfeed_earlier (subject text COLLATE "C", line text COLLATE "C") ON COMMIT DROP;
DO $$
DECLARE
  statement text;
BEGIN
  IF to_regclass('quadfeed.installation') IS NULL AND EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = to_regnamespace('quadfeed') AND deptype = 'n') THEN
    RAISE 'schema quadfeed holds objects that are not the triggers'' own: move them to another schema';
  END IF;
  {{template "check format"}}
  UPDATE quadfeed.turn SET transactions = transactions + 1;
  IF (SELECT digest FROM quadfeed.installation) <> '{{.Digest}}' THEN
    BEGIN
      INSERT INTO pg_temp.quadfeed_earlier SELECT subject, line FROM quadfeed.view();
    EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
      RAISE 'the installed triggers can no longer read their view (%), so the change to the new one is unknown: run quadfeed triggers --drop first', SQLERRM;
    END;
  END IF;
  {{template "drop code"}}
END $$;

CREATE SCHEMA IF NOT EXISTS quadfeed;

-- One row. The relay notes here which feed it serves, that feed's first load, and the last id that it has pruned.
CREATE TABLE IF NOT EXISTS quadfeed.installation (format int PRIMARY KEY, digest text NOT NULL, form text NOT NULL, feed text, load text, pruned bigint);
INSERT INTO quadfeed.installation VALUES ({{format}}, '{{.Digest}}', '{{.Form}}') ON CONFLICT (format) DO UPDATE SET form = excluded.form;

{{template "tables.sql" .}}
{{template "terms.sql" .}}
{{template "changes.sql" .}}
{{template "capture.sql" .}}
-- The whole view, with repeats.
CREATE FUNCTION quadfeed.view() RETURNS SETOF quadfeed.made LANGUAGE plpgsql STABLE{{.Settings}} AS $$
BEGIN
{{- range .View}}
  RETURN QUERY {{indent 4 .}};
{{- end}}
END $$;

-- Replaces what a snapshot shows of the outbox by the view in that snapshot. The
-- ids are negative, so all that others commit meanwhile comes after them.
CREATE FUNCTION quadfeed.load() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
  IF current_setting('transaction_isolation') NOT IN ('repeatable read', 'serializable') THEN
    RAISE 'quadfeed.load() needs one snapshot: call it under REPEATABLE READ';
  END IF;
  DELETE FROM quadfeed.outbox;
  DELETE FROM quadfeed.rejects;
{{- template "emit" emit "quadfeed.view()" "row_number() OVER () - 1000000000000000" false}}
END $$;

-- A writer needs no right on any of this, and cannot put these functions on a table of its own.
REVOKE ALL ON ALL FUNCTIONS IN SCHEMA quadfeed FROM PUBLIC;

DO $$
BEGIN
  PERFORM quadfeed.changes(NULL);
  IF (SELECT digest FROM quadfeed.installation) = '{{.Digest}}' THEN
    RETURN;
  END IF;
  UPDATE quadfeed.installation SET digest = '{{.Digest}}';
{{- template "emit" emit "(SELECT * FROM quadfeed.view() UNION ALL SELECT NULL, subject, line, 1 FROM pg_temp.quadfeed_earlier)" "nextval('quadfeed.ids')" false}}
END $$;
