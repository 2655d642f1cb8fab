package term

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// The same forms must come from the text that a real server prints.
func TestNaturalFormsFromPostgreSQL(t *testing.T) {
	config, err := pgconn.ParseConfig(pgtest.New(t).PrimaryURL)
	if err != nil {
		t.Fatal(err)
	}
	config.RuntimeParams = map[string]string{
		"DateStyle": "ISO", "TimeZone": "UTC", "IntervalStyle": "iso_8601", "bytea_output": "hex", "extra_float_digits": "3",
	}
	conn, err := pgconn.ConnectConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close(t.Context()) }()
	for _, c := range naturalForms {
		result := conn.ExecParams(t.Context(), "SELECT $1::"+c.sqlType, [][]byte{[]byte(c.value)}, nil, nil, nil).Read()
		if result.Err != nil {
			t.Fatalf("%s %s: %v", c.sqlType, c.value, result.Err)
		}
		printed := string(result.Rows[0][0])
		if got, want := generate(t, column(r2rml.Literal), "", c.sqlType, printed), rdf.Typed(c.lexical, rdf.XSD+c.datatype).String(); got != want {
			t.Errorf("%s %s: got %s, want %s", c.sqlType, printed, got, want)
		}
	}
}
