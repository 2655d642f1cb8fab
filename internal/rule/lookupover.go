package rule

import (
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Over returns the lookup's SQL with its images taken from a query, which has
// the table's columns, in place of parameters. Every image gets the number 1.
func (l *Lookup) Over(rows string) string {
	var arrays, columns []string
	for i, input := range l.Inputs {
		arrays, columns = append(arrays, fmt.Sprintf("$%d::text[]", i+1)), append(columns, schema.Quote(input.Column.Name))
	}
	return strings.Replace(l.SQL, "unnest("+strings.Join(arrays, ", ")+") WITH ORDINALITY",
		"(SELECT "+strings.Join(columns, ", ")+", 1 FROM ("+rows+") AS images)", 1)
}
