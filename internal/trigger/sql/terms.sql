-- Terms, as N-Quads text. An absent term is NULL; an invalid one is "!" and the cause.

-- Only the point moves: PostgreSQL has printed the shortest digits.
CREATE FUNCTION quadfeed.xsd_double(printed text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
  sign text := CASE WHEN printed ^@ '-' THEN '-' ELSE '' END;
  number text := ltrim(split_part(printed, 'e', 1), '-');
  digits text := replace(number, '.', '');
  significant text := ltrim(digits, '0');
BEGIN
  RETURN CASE
    WHEN printed = 'NaN' THEN printed
    WHEN number = 'Infinity' THEN sign || 'INF'
    WHEN significant = '' THEN sign || '0.0E0'
    ELSE sign || left(significant, 1) || '.' || coalesce(nullif(rtrim(substr(significant, 2), '0'), ''), '0') || 'E'
      || (coalesce(nullif(split_part(printed, 'e', 2), ''), '0')::int + length(split_part(number, '.', 1)) - length(digits) + length(significant) - 1)::text
  END;
END $$;

-- A date or a timestamp in UTC. XSD 1.1 calls 1 BC the year 0000.
CREATE FUNCTION quadfeed.xsd_date(printed text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
  IF right(printed, 3) = ' BC' THEN
    printed := CASE left(printed, 4) WHEN '0001' THEN '' ELSE '-' END || lpad((left(printed, 4)::int - 1)::text, 4, '0') || left(substr(printed, 5), -3);
  END IF;
  RETURN replace(replace(printed, ' ', 'T'), '+00', 'Z');
END $$;

-- An interval in XSD's canonical form. One that is infinite or has mixed signs stays as it is, which is invalid.
CREATE FUNCTION quadfeed.xsd_duration(printed text, datatype text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
  fields text[] := regexp_match(replace(printed, '-', ''), {{interval}});
  months bigint := 12 * coalesce(fields[1]::bigint, 0) + coalesce(fields[2]::bigint, 0);
  seconds bigint := 86400 * coalesce(fields[3]::bigint, 0) + 3600 * coalesce(fields[4]::bigint, 0) + 60 * coalesce(fields[5]::bigint, 0) + coalesce(fields[6]::bigint, 0);
BEGIN
  IF fields IS NULL OR printed ~ '-' AND printed ~ '[A-Z][0-9]' THEN
    RETURN printed;
  ELSIF months = 0 AND seconds = 0 AND fields[7] IS NULL THEN
    RETURN CASE WHEN datatype ~ 'yearMonthDuration' THEN 'P0M' ELSE 'PT0S' END;
  END IF;
  RETURN concat(substring(printed FROM '-'), 'P', nullif(months / 12, 0)::text || 'Y', nullif(months % 12, 0)::text || 'M', nullif(seconds / 86400, 0)::text || 'D',
    'T' || nullif(concat(nullif(seconds / 3600 % 24, 0)::text || 'H', nullif(seconds / 60 % 60, 0)::text || 'M', nullif(concat(seconds % 60, fields[7]), '0') || 'S'), ''));
END $$;

CREATE FUNCTION quadfeed.iri_safe(value text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
  unreserved CONSTANT text := {{pattern "unreserved"}};
BEGIN
  IF value ~ unreserved THEN
    RETURN value;
  END IF;
  RETURN (SELECT string_agg(CASE WHEN c ~ unreserved THEN c ELSE regexp_replace(upper(encode(convert_to(c, 'UTF8'), 'hex') COLLATE "C"), '..', '%\&', 'g') END, '' ORDER BY place)
          FROM string_to_table(value, NULL) WITH ORDINALITY AS characters(c, place));
END $$;

CREATE FUNCTION quadfeed.invalid(value text, cause text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
  RETURN '!' || to_json(left(value, 120))::text || CASE WHEN length(value) > 120 THEN '... ' ELSE ' ' END || cause;
END $$;

-- RFC 3987. R2RML prepends the base; it does not resolve against it.
CREATE FUNCTION quadfeed.iri(value text, base text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
  IF value !~ '^[A-Za-z][A-Za-z0-9+.-]*:' THEN
    IF base = '' THEN
      RETURN quadfeed.invalid(value, 'is a relative IRI, and there is no base IRI: set --base-iri');
    END IF;
    value := base || value;
  END IF;
  IF value ~ {{pattern "iri"}}
    AND (strpos(value, '[') = 0 OR split_part(split_part(value, ']', 1), '[', 2) ~ {{pattern "host"}} AND value !~ '\[.*\[') THEN
    RETURN '<' || value || '>';
  END IF;
  RETURN quadfeed.invalid(value, 'is not a valid IRI');
END $$;

CREATE FUNCTION quadfeed.blank(value text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
  RETURN '_:b' || left(encode(sha256(convert_to(value, 'UTF8')), 'hex'), 32);
END $$;

-- The name is an XSD datatype's, or "finite" for all but what only SQL's types hold.
CREATE FUNCTION quadfeed.in_lexical_space(value text, name text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
  number CONSTANT text := '[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)';
  day CONSTANT text := '-?([0-9]{4}|[1-9][0-9]{4,})-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])';
  clock CONSTANT text := '(([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]+)?|24:00:00(\.0+)?)';
  zone CONSTANT text := '(Z|[+-]((0[0-9]|1[0-3]):[0-5][0-9]|14:00))?$';
  parts text[];
BEGIN
  CASE name
  WHEN 'finite' THEN RETURN value NOT IN ('NaN', 'Infinity', '-Infinity', 'infinity', '-infinity');
  WHEN 'boolean' THEN RETURN value IN ('true', 'false', '1', '0');
  WHEN 'hexBinary' THEN RETURN value ~ '^[0-9A-Fa-f]*$' AND length(value) % 2 = 0;
  WHEN 'decimal' THEN RETURN value ~ ('^' || number || '$');
  WHEN 'double', 'float' THEN RETURN value ~ ('^(NaN|[+-]?INF|' || number || '([eE][+-]?[0-9]+)?)$');
  WHEN 'time' THEN RETURN value ~ ('^' || clock || zone);
{{- range $name, $pattern := spaces}}
  WHEN {{literal $name}} THEN RETURN value ~ {{literal $pattern}};
{{- end}}
  WHEN 'dateTimeStamp' THEN RETURN quadfeed.in_lexical_space(value, 'dateTime') AND value ~ '(Z|[+-][0-9]{2}:[0-9]{2})$';
  WHEN 'date', 'dateTime' THEN
    parts := regexp_match(value, '^' || day || CASE name WHEN 'date' THEN '' ELSE 'T' || clock END || zone);
    -- Leap years repeat every 400 years, so the last four digits decide.
    RETURN parts IS NOT NULL AND extract(day FROM make_date(right(parts[1], 4)::int + 400, parts[2]::int, 1) + (parts[3]::int - 1)) = parts[3]::int;
  ELSE
    -- Thirty digits are past every bound, and more may not fit a numeric.
    RETURN value ~ '^[+-]?[0-9]+$' AND (CASE WHEN value ^@ '-' THEN '-0' ELSE '0' END || left(ltrim(value, '+-0'), 30))::numeric <@ CASE name
      WHEN 'integer' THEN '(,)' WHEN 'long' THEN '[-9223372036854775808,9223372036854775807]' WHEN 'int' THEN '[-2147483648,2147483647]'
      WHEN 'short' THEN '[-32768,32767]' WHEN 'byte' THEN '[-128,127]' WHEN 'unsignedLong' THEN '[0,18446744073709551615]'
      WHEN 'unsignedInt' THEN '[0,4294967295]' WHEN 'unsignedShort' THEN '[0,65535]' WHEN 'unsignedByte' THEN '[0,255]'
      WHEN 'nonNegativeInteger' THEN '[0,)' WHEN 'positiveInteger' THEN '[1,)' WHEN 'nonPositiveInteger' THEN '(,0]' WHEN 'negativeInteger' THEN '(,-1]'
    END::numrange;
  END CASE;
END $$;

CREATE FUNCTION quadfeed.literal(value text, suffix text, space text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  quoted text := to_json(value)::text;
BEGIN
  IF NOT quadfeed.in_lexical_space(value, space) THEN
    RETURN quadfeed.invalid(value, 'is not a valid ' || replace(btrim(suffix, '^<>'), 'http://www.w3.org/2001/XMLSchema#', 'xsd:'));
  END IF;
  -- JSON escapes as N-Quads does, but for DEL and the case of hexadecimal digits.
  IF value ~ '[\u000B\u000E\u000F\u001A-\u001F\u007F]' THEN
    quoted := '"' || (SELECT string_agg(CASE WHEN c ~ '[\u000B\u000E-\u001F\u007F]' THEN '\u' || lpad(upper(to_hex(ascii(c)) COLLATE "C"), 4, '0') ELSE left(substr(to_json(c)::text, 2), -1) END, '' ORDER BY place)
                      FROM string_to_table(value, NULL) WITH ORDINALITY AS characters(c, place)) || '"';
  END IF;
  RETURN quoted || suffix;
END $$;

-- A line of N-Quads. The graph is '' for the default graph, for which home stands in.
CREATE FUNCTION quadfeed.quad(s text, p text, o text, g text, home text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  IF s IS NULL OR o IS NULL THEN
    RETURN NULL;
  ELSIF o ^@ '!' OR s ^@ '!' OR p IS NULL OR p ^@ '!' OR g IS NULL OR g ^@ '!' THEN
    RETURN CASE WHEN o ^@ '!' THEN o WHEN s ^@ '!' THEN s WHEN p IS NULL OR p ^@ '!' THEN p ELSE g END;
  ELSIF greatest(octet_length(s), octet_length(p), octet_length(g), CASE WHEN o ^@ '<' THEN octet_length(o) END) > {{maxIRI}} THEN
    RETURN '!an IRI takes more than {{maxIRI}} bytes, which is the limit';
  ELSIF octet_length(o) > {{maxLiteral}} THEN
    RETURN format('!the object of %s takes %s bytes, and the limit is {{maxLiteral}}', left(p, 200), octet_length(o));
  ELSIF g IN ('', '{{defaultGraph}}') THEN
    g := home;
  ELSIF s ^@ '_' OR o ^@ '_' THEN -- A blank node is scoped to the mapping's graph.
    s := s || CASE WHEN s ^@ '_' THEN 'g' || left(encode(sha256(convert_to(g, 'UTF8')), 'hex'), 16) ELSE '' END;
    o := o || CASE WHEN o ^@ '_' THEN 'g' || left(encode(sha256(convert_to(g, 'UTF8')), 'hex'), 16) ELSE '' END;
  END IF;
  RETURN s || ' ' || p || ' ' || o || CASE g WHEN '' THEN '' ELSE ' ' || g END || E' .\n';
END $$;
