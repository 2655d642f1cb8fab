SELECT json_build_object(
  'name', json_build_object('Schema', n.nspname, 'Name', c.relname),
  'OID', c.oid::int8,
  'Comment', obj_description(c.oid, 'pg_class'),
  'LeftOut', CASE
    WHEN n.nspname = 'quadfeed' AND EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'outbox') THEN 'it belongs to quadfeed''s triggers'
    WHEN c.relkind IN ('v', 'm') THEN 'a view'
    WHEN c.relkind = 'f' THEN 'a foreign table'
    WHEN NOT (has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')) THEN 'this role may not read it'
    WHEN row_security_active(c.oid) THEN 'row security hides rows from this role'
    END,
  'Inherited', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
  'Columns', columns.readable,
  'Forbidden', columns.forbidden,
  'PrimaryKey', (
    SELECT array_agg(a.attname ORDER BY key.position)
    FROM pg_constraint k, unnest(k.conkey) WITH ORDINALITY AS key(number, position), pg_attribute a
    WHERE k.conrelid = c.oid AND k.contype = 'p' AND a.attrelid = c.oid AND a.attnum = key.number),
  'Unique', (
    SELECT a.attname
    FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
    WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indnkeyatts = 1 AND i.indpred IS NULL
      AND a.attnotnull AND a.attname = ANY (columns.readable)
    ORDER BY a.attnum LIMIT 1),
  -- A foreign key that only partitions declare counts for their table.
  'ForeignKeys', (
    SELECT jsonb_agg(DISTINCT jsonb_build_object('Target', k.confrelid::int8, 'TargetName', k.confrelid::regclass::text,
      'Columns', pairs.child, 'TargetColumns', pairs.parent))
    FROM pg_constraint k, LATERAL (
      SELECT array_agg(a.attname ORDER BY key.position) AS child, array_agg(b.attname ORDER BY key.position) AS parent
      FROM unnest(k.conkey, k.confkey) WITH ORDINALITY AS key(child, parent, position)
      JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = key.child
      JOIN pg_attribute b ON b.attrelid = k.confrelid AND b.attnum = key.parent) AS pairs
    WHERE k.contype = 'f' AND k.conparentid = 0 AND k.conrelid = ANY (c.oid || ARRAY(
      WITH RECURSIVE below(oid) AS (
        SELECT c.oid WHERE c.relkind = 'p' UNION ALL SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = below.oid)
      TABLE below))))
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
CROSS JOIN LATERAL (
  SELECT array_agg(attname ORDER BY attnum) FILTER (WHERE has_column_privilege(c.oid, attnum, 'SELECT')) AS readable,
    array_agg(attname ORDER BY attnum) FILTER (WHERE NOT has_column_privilege(c.oid, attnum, 'SELECT')) AS forbidden
  FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
  AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
ORDER BY n.nspname, c.relname
