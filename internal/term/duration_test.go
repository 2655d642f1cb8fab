package term

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestOtherXSDDatatypes(t *testing.T) {
	// An empty want is a data error.
	for _, c := range []struct{ column, datatype, value, want string }{
		{"interval", "duration", "PT-1H-30M", "-PT1H30M"}, {"interval", "duration", "PT24H", "P1D"}, {"interval", "duration", "PT-0.5S", "-PT0.5S"},
		{"interval", "duration", "P1Y2M3DT4H5M6.5S", "P1Y2M3DT4H5M6.5S"}, {"interval", "duration", "P1DT-1H", ""}, {"interval", "duration", "infinity", ""},
		{"interval", "yearMonthDuration", "PT0S", "P0M"}, {"interval", "yearMonthDuration", "P1D", ""}, {"interval", "dayTimeDuration", "P1M", ""},
		{"text", "duration", "PT", ""}, {"int4", "gYear", "1999", "1999"}, {"int4", "gYear", "99", ""}, {"text", "gMonthDay", "--02-30", ""},
		{"timestamp", "dateTimeStamp", "2020-01-02 03:04:05", ""}, {"timestamptz", "dateTimeStamp", "2020-01-02 03:04:05+00", "2020-01-02T03:04:05Z"},
		{"text", "base64Binary", "YQ==", "YQ=="}, {"text", "base64Binary", "YR==", ""}, {"text", "token", "a  b", ""}, {"text", "NCName", "a:b", ""}, {"text", "Name", "é:b", "é:b"},
	} {
		g := Compile(&r2rml.TermMap{Kind: r2rml.Literal, Datatype: rdf.XSD + c.datatype}, []schema.Type{{Name: c.column}}, "")
		got, err := g.Append(nil, [][]byte{[]byte(c.value)})
		if c.want == "" && err == nil || c.want != "" && string(got) != `"`+c.want+`"^^<`+rdf.XSD+c.datatype+">" {
			t.Errorf("%+v: got %s, %v", c, got, err)
		}
	}
}
