{{define "check format" -}}
  IF to_regclass('quadfeed.installation') IS NULL THEN
    RETURN;
  ELSIF (SELECT format FROM quadfeed.installation) > {{format}} THEN
    RAISE 'the installed triggers have format %, and this quadfeed knows formats up to {{format}}: upgrade it', (SELECT format FROM quadfeed.installation);
  END IF;
{{- end}}

{{- define "drop code" -}}
  -- The triggers go with their functions.
  FOR statement IN
    SELECT format('DROP FUNCTION %s CASCADE', oid::regprocedure) FROM pg_proc WHERE pronamespace = 'quadfeed'::regnamespace AND proname ~
      '^(xsd_double|xsd_date|xsd_duration|iri_safe|invalid|iri|blank|in_lexical_space|literal|quad|plan_for|changes|origin|view|load|(open|close)_statement|latest|set_aside|capture_[0-9]+)$'
    UNION ALL SELECT format('DROP TYPE %s', oid::regclass) FROM pg_class WHERE relnamespace = 'quadfeed'::regnamespace AND relkind = 'c' AND relname ~ '^(made|row_[0-9]+)$'
  LOOP
    EXECUTE statement;
  END LOOP;
{{- end -}}

DO $$
DECLARE
  statement text;
BEGIN
  {{template "check format"}}
  {{template "drop code"}}
  DROP TABLE quadfeed.installation, quadfeed.outbox, quadfeed.rejects, quadfeed.turn, quadfeed.progress, quadfeed.pending;
  DROP SEQUENCE quadfeed.ids;
  BEGIN
    DROP SCHEMA quadfeed;
  EXCEPTION WHEN dependent_objects_still_exist THEN
    NULL; -- What else it holds is the user's.
  END;
END $$;
