SET LOCAL search_path = {{.SearchPath}};
{{template "tables.sql" .}}
{{template "terms.sql" .}}
{{template "changes.sql" .}}
{{template "capture.sql" .}}
-- A rollback does not undo nextval(), unless the sequence was altered first.
DO $$
DECLARE
  statement text;
BEGIN
  FOR statement IN SELECT format('ALTER SEQUENCE %s INCREMENT BY %s', seqrelid::regclass, seqincrement)
    FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = seqrelid AND refclassid = classid
    WHERE pg_has_role(c.relowner, 'USAGE') AND refobjid IN ({{range $i, $t := .Tables}}{{if $i}}, {{end}}{{$t.OID}}{{end}})
  LOOP
    EXECUTE statement;
  END LOOP;
END $$;
-- This one stays open, so that all statements and their deferred triggers make one changeset.
SELECT quadfeed.open_statement(0);
SET LOCAL search_path TO DEFAULT;
