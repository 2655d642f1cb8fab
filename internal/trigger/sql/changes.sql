-- A quad, or a reject and its row. The states are 1 for the old, 2 for the new and 3 for both.
CREATE TYPE quadfeed.made AS (rule int, subject text COLLATE "C", line text COLLATE "C", states int);

-- The columns that matter of each table, after the number of times that a row was inserted.
{{- range .Tables}}
CREATE TYPE quadfeed.row_{{.Number}} AS (quadfeed_count int, {{.Fields}}); -- {{comment .Name.String}}
{{- end}}

-- A small change uses cached plans that go by index. The planner has no statistics
-- for the old state, and would scan it. A large change is planned for its size.
CREATE FUNCTION quadfeed.plan_for(bulk boolean) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  RETURN set_config('enable_hashjoin', bulk::text, true) || set_config('enable_mergejoin', bulk::text, true)
    || set_config('plan_cache_mode', CASE WHEN bulk THEN 'force_custom_plan' ELSE 'force_generic_plan' END, true) IS NOT NULL AND bulk;
END $$;

-- The old and new RDF state of the pivots that a batch of pending rows is related to.
-- With no batch it runs every query on nothing, which shows that PostgreSQL accepts them.
CREATE FUNCTION quadfeed.changes(quadfeed_batch bigint) RETURNS SETOF quadfeed.made LANGUAGE plpgsql{{.Settings}}
  SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
  SET enable_nestloop = on SET enable_indexscan = on SET enable_bitmapscan = on SET random_page_cost = 1.1 AS $$
#variable_conflict use_column
DECLARE
  quadfeed_changed int[];
  quadfeed_large boolean;
  quadfeed_bulk boolean;
  -- For each table: the rows that changed, those that are gone, and the addresses of those that are new.
{{- range .Tables}}
  quadfeed_delta_{{.Number}} quadfeed.row_{{.Number}}[] := '{}'; quadfeed_deleted_{{.Number}} quadfeed.row_{{.Number}}[] := '{}'; quadfeed_inserted_{{.Number}} text[] := '{}';
{{- end}}
BEGIN
  SELECT array_agg(DISTINCT source), count(*) > 512 INTO quadfeed_changed, quadfeed_large FROM quadfeed.pending WHERE batch = quadfeed_batch;
  IF quadfeed_batch IS NULL THEN
    quadfeed_changed := ARRAY(SELECT generate_series(1, {{len .Tables}}));
  END IF;
{{- range .Tables}}
  IF {{.Number}} = ANY (quadfeed_changed) THEN
    quadfeed_delta_{{.Number}} := ARRAY(SELECT ('(' || sum(count)::text || ',' || substr(image, 2))::quadfeed.row_{{.Number}} FROM quadfeed.pending
      WHERE batch = quadfeed_batch AND source = {{.Number}} GROUP BY image{{if not $.WholePivots}} HAVING sum(count) <> 0{{end}});
  END IF;
{{- end}}
  quadfeed_bulk := set_config('enable_seqscan', 'on', true) IS NOT NULL AND quadfeed.plan_for(quadfeed_large);
{{range .Tables}}
  IF cardinality(quadfeed_delta_{{.Number}}) > 0 OR quadfeed_batch IS NULL THEN -- {{comment .Name.String}}
    quadfeed_deleted_{{.Number}} := ARRAY(SELECT quadfeed_row FROM (SELECT unnest(quadfeed_delta_{{.Number}})) AS d(quadfeed_row), generate_series(1, -(quadfeed_row).quadfeed_count));
    quadfeed_inserted_{{.Number}} := ARRAY(SELECT address FROM (
{{- if .SameKey}}
      SELECT t.tableoid::text || t.ctid::text, d.quadfeed_count, row_number() OVER (PARTITION BY {{.Image "d"}})
      FROM unnest(quadfeed_delta_{{.Number}}) AS d JOIN {{.Name.SQL}} AS t ON {{.SameKey}}
      WHERE d.quadfeed_count > 0 AND ({{.Image "t"}} = {{.Image "d"}}) IS TRUE
{{- else}}
      WITH d AS MATERIALIZED (SELECT quadfeed_count, {{.Image "d"}} AS image FROM unnest(quadfeed_delta_{{.Number}}) AS d WHERE quadfeed_count > 0),
        t AS MATERIALIZED (SELECT t.tableoid::text || t.ctid::text AS address, {{.Image "t"}} AS image FROM {{.Name.SQL}} AS t
          WHERE ({{.Image "t"}} IN (SELECT image FROM d)) IS TRUE
{{- $number := .Number}}{{with .Indexed}}
            AND (t.{{quote .Name}}::{{.Type.BareSQL}} = ANY (ARRAY(SELECT DISTINCT {{quote .Name}} FROM unnest(quadfeed_delta_{{$number}}))) OR t.{{quote .Name}} IS NULL)
{{- end}})
      SELECT address, quadfeed_count, row_number() OVER (PARTITION BY image) FROM d JOIN t USING (image)
{{- end}}
    ) AS twins(address, inserted, place) WHERE place <= inserted);
  END IF;
{{- end}}
{{range .Parts}}
  -- {{comment .Title}}
  DECLARE
{{- range $i, $type := .KeyTypes}}
    quadfeed_key_{{$i}} {{$type}}[] := '{}';
{{- end}}
  BEGIN
{{- range .Lookups}}
    IF cardinality(quadfeed_delta_{{.Table}}) > 0 OR quadfeed_batch IS NULL THEN
      {{indent 6 .SQL}};
    END IF;
{{- end}}
    IF cardinality(quadfeed_key_0) > 0 OR quadfeed_batch IS NULL THEN
{{- with .Base}}
      -- A relative IRI and its absolute form are one subject.
      quadfeed_key_0 := quadfeed_key_0 || ARRAY(SELECT CASE WHEN key ^@ base THEN substr(key, length(base) + 1) ELSE base || key END
        FROM unnest(quadfeed_key_0) AS key, (VALUES ({{literal .}})) AS mapping(base));
{{- end}}
      quadfeed_bulk := quadfeed.plan_for(quadfeed_large OR cardinality(quadfeed_key_0) > 2000);
{{- range .Groups}}
      RETURN QUERY {{indent 8 .Now}};
      IF quadfeed_changed && {{.Tables}} THEN
        RETURN QUERY {{indent 10 .Old}};
      END IF;
{{- end}}
    END IF;
  END;
{{end -}}
END $$;

-- A rule's triples map, and its place in the mapping.
CREATE FUNCTION quadfeed.origin(rule int, OUT triples_map text, OUT place text) LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  triples_map := (ARRAY[{{range $i, $r := .Plan.Rules}}{{if $i}}, {{end}}{{literal $r.TriplesMap}}{{end}}])[rule];
  place := (ARRAY[{{range $i, $r := .Plan.Rules}}{{if $i}}, {{end}}{{literal $r.Place.String}}{{end}}])[rule];
END $$;

{{- define "emit"}}
  WITH quads AS MATERIALIZED (
    SELECT subject, line, bit_or(states) AS states, min(rule) AS rule FROM {{.Source}} AS made GROUP BY subject, line
  ), parts AS ( -- A large changeset spans several rows, removals first.
    SELECT subject, line, state, sum(octet_length(line)) OVER (PARTITION BY subject ORDER BY state, line) / 524288 AS part
    FROM quads, (VALUES (1), (2)) AS sides(state) WHERE {{if .Full}}states & state <> 0{{else}}states = state{{end}} AND NOT line ^@ '!'
  ), entries AS MATERIALIZED (
    SELECT {{.ID}} AS id, * FROM (
      SELECT NULL::int AS rule, subject, part, coalesce(string_agg(line, '' ORDER BY line) FILTER (WHERE state = 1), '') AS removed,
        coalesce(string_agg(line, '' ORDER BY line) FILTER (WHERE state = 2), '') AS added
      FROM parts GROUP BY subject, part
      UNION ALL SELECT rule, subject, 0, '', line FROM quads WHERE states = 2 AND line ^@ '!'
      ORDER BY subject, part) AS ordered
  ), rejected AS (
    INSERT INTO quadfeed.rejects (id, source_row, cause, triples_map, place)
    SELECT id, subject, substr(added, 2), (quadfeed.origin(rule)).* FROM entries WHERE rule IS NOT NULL
  )
  INSERT INTO quadfeed.outbox (id, subject, removed, added) SELECT id, subject, removed, added FROM entries WHERE rule IS NULL;
{{- end}}
