package connector_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// toastedTable returns the SQL for a row whose every value is stored out of line.
// Each type has a column without a default and one with.
func toastedTable() string {
	long, digits := strings.Repeat("x", 3000), strings.Repeat("7", 6000)
	words := strings.Repeat("x", 200)
	var lexemes []string
	for i := range 20 {
		lexemes = append(lexemes, fmt.Sprint(words, i))
	}
	var columns, storage, values []string
	for _, s := range []struct{ column, sqlType, preset, value string }{
		{"text", "text", "a", long},
		{"varchar", "varchar", "a", long},
		{"bpchar", "char(3000)", "a", long},
		{"citext", "citext", "a", long},
		{"json", "json", "1", `"` + long + `"`},
		{"jsonb", "jsonb", "1", `"` + long + `"`},
		{"xml", "xml", "a", long},
		{"ltree", "ltree", "a", strings.Join(lexemes, ".")},
		{"tsvector", "tsvector", "a", strings.Join(lexemes, " ")},
		{"numrange", "numrange", "[1,2]", "[0," + digits + "]"},
		{"numeric", "numeric", "1", digits},
		{"bytea", "bytea", "a", long},
		{"bit", "bit(24000)", strings.Repeat("0", 24000), strings.Repeat("1", 24000)},
		{"composite", "pair", "(1,a)", "(1," + long + ")"},
		{"domain", "story", "a", long},
	} {
		columns = append(columns, fmt.Sprintf("%q %s, %s_default %[2]s DEFAULT %[4]s", s.column, s.sqlType, s.column, literal(s.preset)))
		storage = append(storage, fmt.Sprintf("ALTER %q SET STORAGE EXTERNAL, ALTER %[1]s_default SET STORAGE EXTERNAL", s.column))
		values = append(values, literal(s.value), literal(s.value))
	}
	return fmt.Sprintf(`CREATE DOMAIN story AS text; CREATE TABLE toasted (id int PRIMARY KEY, small int, %s);
		ALTER TABLE toasted %s; INSERT INTO toasted VALUES (1, 0, %s);`, strings.Join(columns, ", "), strings.Join(storage, ", "), strings.Join(values, ", "))
}

// judgeToasted checks the update of that row. PostgreSQL sent none of the values, so nothing can be known of them.
func (r rig) judgeToasted(t *testing.T, v variant, messages []debezium.Message, table *schema.Relation) {
	decoder, updates := r.decoder(t, v), 0
	for _, m := range messages {
		event, err := decoder.Decode(t.Context(), m)
		testenv.Must(t, err)
		if event.Op != debezium.Update {
			continue
		}
		updates++
		for _, c := range table.Columns[2:] {
			if got := event.After.Value(c); got != (debezium.Value{}) {
				t.Errorf("the unchanged TOAST value of %s was read as %s %.40q", c.Name, got.State, got.Text)
			}
			if debezium.Unchanged(debezium.Image{}, event.After, c) {
				t.Errorf("a placeholder was taken for proof that %s is unchanged", c.Name)
			}
		}
	}
	if updates != 1 {
		t.Errorf("got %d updates", updates)
	}
}
