package rule

import (
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/r2rml"
)

// WhyNotPreserving returns "" if the group's subjects and its pivot's rows match one to one, else the reason.
func (g *Group) WhyNotPreserving() string {
	switch {
	case g.Pivot == nil:
		return "its subject is not made from plain columns of one table"
	case !g.Pivot.Table.UniqueOn(g.Pivot.ColumnNames()):
		return fmt.Sprintf("rows of %s can share a subject, as (%s) holds no unique key", g.Pivot.Table.Name, strings.Join(g.Pivot.ColumnNames(), ", "))
	case !g.Subject.injective():
		return "two rows can fill its subject's template alike, as what stands between its columns can also occur in them"
	}
	return ""
}

// injective reports whether a term shows where each of its columns ends.
func (t *Term) injective() bool {
	for i := 0; i+1 < len(t.Slots); i++ {
		between := t.Map.Template[i+1]
		// IRI-safe encoding keeps these out of every value.
		delimited := t.Map.Kind == r2rml.IRI && strings.ContainsAny(between, "/?#&=;:,@!$'()*+")
		typ := t.Types[t.Slots[i]]
		endsByItself := typ.Name == "uuid" || typ.Integer() && between != "" && (between[0] < '0' || between[0] > '9')
		if !delimited && !endsByItself {
			return false
		}
	}
	return true
}
