package connector_test

import (
	"fmt"
	"strings"
)

// sample is a column and its values, separated by bars. The first is ordinary, and serves as the default.
type sample struct{ column, sqlType, values string }

const sampleTypes = `
	CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE EXTENSION ltree;
	CREATE TYPE mood AS ENUM ('calm', 'a,b', '');
	CREATE TYPE pair AS (a int, b text);
	CREATE DOMAIN price AS numeric(8,2);
	CREATE DOMAIN fee AS price;
	CREATE DOMAIN label AS varchar(20);
	CREATE DOMAIN counter AS int;
	CREATE DOMAIN coarse AS timestamp(3);
	CREATE DOMAIN coarser AS coarse;
	CREATE DOMAIN zoned AS timestamptz;
	CREATE DOMAIN feeling AS mood;`

const (
	edgeTimestamps = "|1970-01-01 00:00:00|1969-12-31 23:59:59.999999|1582-10-10 12:00:00|0001-01-01 00:00:00|0044-03-15 12:00:00 BC" +
		"|2263-01-01 00:00:00.5|9999-12-31 23:59:59.999|12345-01-01 00:00:00|294276-12-31 23:59:59|infinity|-infinity"
	edgeTimes = "|00:00:00|24:00:00|23:59:59.999|00:00:00.000001|00:00:01"
)

var samples = []sample{
	{"int2", "smallint", "7|0|-32768|32767"},
	{"int4", "integer", "7|0|-2147483648|2147483647"},
	{"int8", "bigint", "7|9007199254740993|-9223372036854775808|9223372036854775807"},
	{"oid", "oid", "7|4294967295"},
	{"bool", "boolean", "true|false"},
	{"float4", "real", "1.1|-0|3.4028235e38|1e-45|NaN|Infinity|-Infinity"},
	{"float8", "double precision", "0.1|-0|1e23|5e-324|1.7976931348623157e308|NaN|Infinity|-Infinity"},
	{"text", "text", "plain||null| a\"b\\c\n\t\x01 |é😀\u2028|1234"},
	{"varchar", "varchar(10)", "plain||trail  "},
	{"bpchar", "char(5)", "ab||abcde"},
	{"citext", "citext", "MiXed|É"},
	{"name", "name", "plain|abcd"},
	{"uuid", "uuid", "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11|00000000-0000-0000-0000-000000000000"},
	{"enum", "mood", "calm|a,b|"},
	{"json", "json", `{"a":  1}|null|"x"`},
	{"jsonb", "jsonb", `{"a": 1.50}|null|[]`},
	{"xml", "xml", `<a b="c"/>|text|<?xml version="1.0"?><a> </a>`},
	{"ltree", "ltree", "a.b|"},
	{"inet", "inet", "192.0.2.1|2001:db8::1/64"},
	{"cidr", "cidr", "192.0.2.0/24"},
	{"macaddr", "macaddr", "08:00:2b:01:02:03"},
	{"macaddr8", "macaddr8", "08:00:2b:01:02:03:04:05"},
	{"int4range", "int4range", "[1,5)|empty"},
	{"int8range", "int8range", "[1,)"},
	{"numrange", "numrange", "[1.50,2]"},
	{"daterange", "daterange", "[2020-01-02,2020-03-04)"},
	{"tsrange", "tsrange", "[2020-01-02 03:04:05.678,infinity)"},
	{"tstzrange", "tstzrange", "[2020-01-02 03:04:05+02,)"},
	{"scaled", "numeric(10,2)", "12.50|0|-0.01|-1.28|1.28|99999999.99|-99999999.99|NaN"},
	{"whole", "numeric(12)", "42|0|1234|-2658824|-1|128|999999999999|NaN"},
	{"wide", "numeric(38,10)", "1.5|1234567890123456789012345678.0123456789|-0.0000000001|NaN"},
	{"free", "numeric", "42|1.50|1234|100|0.000|-1e-20|1e40|NaN|Infinity|-Infinity"},
	{"money", "money", "12.34|-0.01|92233720368547758.07"},
	{"date", "date", "2024-02-29|1970-01-01|1969-12-31|1582-10-10|0001-01-01|0044-03-15 BC|0001-12-31 BC|9999-12-31|12345-01-01|5874897-12-31|infinity|-infinity"},
	{"time", "time", "12:34:56.789012" + edgeTimes},
	{"time3", "time(3)", "12:34:56.789" + edgeTimes},
	{"time0", "time(0)", "12:34:56" + edgeTimes},
	{"timetz", "timetz", "12:34:56+02|00:00:00+00"},
	{"timestamp", "timestamp", "2024-02-29 12:34:56.789012" + edgeTimestamps},
	{"timestamp3", "timestamp(3)", "2024-02-29 12:34:56.789" + edgeTimestamps},
	{"timestamp0", "timestamp(0)", "2024-02-29 12:34:56" + edgeTimestamps},
	{"timestamptz", "timestamptz", "2024-02-29 12:34:56.789012+05:30" + edgeTimestamps},
	{"timestamptz0", "timestamptz(0)", "2024-02-29 12:34:56+05:30" + edgeTimestamps},
	{"interval", "interval", "1 year 2 mons 3 days 04:05:06.5|0|-1 mon +1 day -00:00:00.000001|30 days|720:00:00|-00:00:59.999999|178000000 years|2000000000 hours"},
	{"bytea", "bytea", `\xfbff00||\xdeadbeef|\xd76df8|\x00`},
	{"bit1", "bit(1)", "1|0"},
	{"bit10", "bit(10)", "1000000011|0000000000|0000000001"},
	{"varbit", "varbit(10)", "0011|11|"},
	{"hstore", "hstore", "a=>1|a=>NULL"},
	{"ints", "int[]", "{1,NULL}|{}|[0:1]={1,2}|{{1},{2}}"},
	{"texts", "text[]", `{a,"b c"}|{}`},
	{"point", "point", "(1,2)"},
	{"tsvector", "tsvector", "a:1 b"},
	{"pg_lsn", "pg_lsn", "0/16B3748"},
	{"composite", "pair", `(1,"é b")|(,)`},
	{"price", "price", "12.50|-0.01|100|NaN"},
	{"fee", "fee", "12.50|-0.01|100|NaN"},
	{"label", "label", "plain|abcd|"},
	{"counter", "counter", "7|0"},
	{"coarse", "coarse", "2024-02-29 12:34:56.789|1970-01-01 00:00:01"},
	{"coarser", "coarser", "2024-02-29 12:34:56.789|1970-01-01 00:00:01"},
	{"zoned", "zoned", "2024-02-29 12:34:56.789012+00"},
	{"feeling", "feeling", "calm|a,b"},
}

// sampleRows is one more than the longest list of values, so every column has a NULL.
const sampleRows = 13

func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// value returns what a row holds in this column.
func (s sample) value(row int) string {
	if values := strings.Split(s.values, "|"); row < len(values) {
		return values[row]
	}
	return "NULL"
}

// sampleTables returns the SQL for table plain, and for table defaulted, whose columns have defaults.
func sampleTables() string {
	var plain, defaulted []string
	for _, s := range samples {
		plain = append(plain, fmt.Sprintf("%q %s", s.column, s.sqlType))
		defaulted = append(defaulted, fmt.Sprintf("%q %s DEFAULT %s", s.column, s.sqlType, literal(s.value(0))))
	}
	return sampleTypes + fmt.Sprintf("CREATE TABLE plain (id int PRIMARY KEY, %s); CREATE TABLE defaulted (id int PRIMARY KEY, %s);",
		strings.Join(plain, ", "), strings.Join(defaulted, ", "))
}

// insertSamples returns the SQL that fills both tables, with ids from first.
func insertSamples(first int) string {
	var rows []string
	for row := range sampleRows {
		values := []string{fmt.Sprint(first + row)}
		for _, s := range samples {
			value := s.value(row)
			if value != "NULL" {
				value = literal(value)
			}
			values = append(values, value)
		}
		rows = append(rows, "("+strings.Join(values, ", ")+")")
	}
	return fmt.Sprintf("INSERT INTO plain VALUES %s; INSERT INTO defaulted VALUES %[1]s;", strings.Join(rows, ", "))
}
