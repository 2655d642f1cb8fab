package term

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/r2rml"
)

var naturalForms = []struct{ sqlType, value, lexical, datatype string }{
	{"int8", "-9223372036854775808", "-9223372036854775808", "integer"},
	{"numeric", "42.0", "42", "decimal"},
	{"numeric", "100", "100", "decimal"},
	{"numeric", "-0.2240", "-0.224", "decimal"},
	{"numeric", "0.00", "0", "decimal"},
	{"float8", "100", "1.0E2", "double"},
	{"float8", "1", "1.0E0", "double"},
	{"float8", "0", "0.0E0", "double"},
	{"float8", "-0", "-0.0E0", "double"},
	{"float8", "-0.00105", "-1.05E-3", "double"},
	{"float8", "1.5e-07", "1.5E-7", "double"},
	{"float8", "1e+100", "1.0E100", "double"},
	{"float8", "Infinity", "INF", "double"},
	{"float8", "-Infinity", "-INF", "double"},
	{"float8", "NaN", "NaN", "double"},
	{"float4", "70.22", "7.022E1", "double"},
	{"bool", "t", "true", "boolean"},
	{"bool", "f", "false", "boolean"},
	{"bytea", `\x00ab9f`, "00AB9F", "hexBinary"},
	{"bytea", `\x`, "", "hexBinary"},
	{"date", "0987-06-05", "0987-06-05", "date"},
	{"date", "0044-03-15 BC", "-0043-03-15", "date"},
	{"date", "0001-02-29 BC", "0000-02-29", "date"},
	{"date", "5874897-12-31", "5874897-12-31", "date"},
	{"time", "08:09:10.25", "08:09:10.25", "time"},
	{"time", "24:00:00", "00:00:00", "time"},
	{"timetz", "01:00:00.5+05:30", "19:30:00.5Z", "time"},
	{"timetz", "23:00:00-01:00:15", "00:00:15Z", "time"},
	{"timetz", "24:00:00+00", "00:00:00Z", "time"},
	{"timestamp", "2021-06-07 08:09:10", "2021-06-07T08:09:10", "dateTime"},
	{"timestamp", "12021-06-07 08:09:10.000001", "12021-06-07T08:09:10.000001", "dateTime"},
	{"timestamptz", "2020-02-03 04:05:06+00", "2020-02-03T04:05:06Z", "dateTime"},
	{"timestamptz", "2021-01-01 00:30:00+01", "2020-12-31T23:30:00Z", "dateTime"},
	{"timestamptz", "0044-03-15 12:00:00.5+00 BC", "-0043-03-15T12:00:00.5Z", "dateTime"},
	{"bpchar", "a  ", "a  ", "string"},
	{"interval", "P1Y2M", "P1Y2M", "string"},
	{"_text", `{"a b",c}`, `{"a b",c}`, "string"},
}

func TestNaturalForms(t *testing.T) {
	for _, c := range naturalForms {
		want := rdf.Typed(c.lexical, rdf.XSD+c.datatype).String()
		if got := generate(t, column(r2rml.Literal), "", c.sqlType, c.value); got != want {
			t.Errorf("%s %s: got %s, want %s", c.sqlType, c.value, got, want)
		}
		if valid := validators[rdf.XSD+c.datatype]; valid != nil && !valid([]byte(c.lexical)) {
			t.Errorf("%s is refused as an xsd:%s", c.lexical, c.datatype)
		}
	}
}

func TestDoublesAgreeWithStrconv(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		f := pick(random, random.NormFloat64(), float64(random.IntN(1000))) * math.Pow10(pick(random, random.IntN(10), random.IntN(600)-300))
		format := pick[byte](random, 'e', 'f', 'g')
		mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(f, 'e', -1, 64), "e")
		if !strings.Contains(mantissa, ".") {
			mantissa += ".0"
		}
		power, _ := strconv.Atoi(exponent)
		got, ok := appendDouble(nil, strconv.AppendFloat(nil, f, format, -1, 64))
		if want := mantissa + "E" + strconv.Itoa(power); !ok || string(got) != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestLexicalSpaces(t *testing.T) {
	for datatype, c := range map[string]struct{ valid, invalid string }{
		"integer":         {"0|+007|-1", "|+|1.0| 1|1e3|٣"},
		"decimal":         {"1|1.|.5|-0.50", "|.|1.2.3|1E0|NaN"},
		"double":          {"1|1.e5|-.5E-3|INF|-INF|NaN", "|e5|1e|1e1.5|Infinity|nan"},
		"boolean":         {"true|false|1|0", "|t|TRUE|2"},
		"hexBinary":       {"|0aFF", "0|0g"},
		"date":            {"2000-02-29|-0043-03-15|12345-01-01Z|2020-01-31-14:00", "|1900-02-29|2021-04-31|2021-00-01|2021-01-00|21-01-31|02021-01-01|2021-1-1|2021-01-01T00:00:00|2021-01-01+14:01"},
		"time":            {"24:00:00|23:59:59.90Z|00:00:00+05:30", "|24:00:01|24:00:00.1|12:60:00|12:00:60|12:00|12:00:00.|12:00:00+00"},
		"dateTime":        {"2021-06-07T08:09:10|2021-06-07T24:00:00Z", "|2021-06-07|2021-06-07 08:09:10|2021-06-07T08:09:10+00"},
		"byte":            {"-128|127|+0127|-0", "-129|128|1000|x"},
		"positiveInteger": {"1|99999999999999999999999", "0|-0|-1"},
		"unsignedLong":    {"-0|18446744073709551615", "-1|18446744073709551616"},
		"negativeInteger": {"-1|-99999999999999999999999", "-0|1"},
	} {
		for want, values := range map[bool]string{true: c.valid, false: c.invalid} {
			for value := range strings.SplitSeq(values, "|") {
				if validators[rdf.XSD+datatype]([]byte(value)) != want {
					t.Errorf("%q as xsd:%s: want valid=%v", value, datatype, want)
				}
			}
		}
	}
}
