package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Via holds the join keys by which a row of a rule's source leads from its
// subject to its object, nearest the subject first. Marks and the ledger store it.
//
// The old row of a link table gives its subject, but not the objects behind it,
// which may be gone too. It does give the start of their vias, and so finds them in the ledger.
//
// Each key has a byte before it: its length plus one.
type Via string

// maxViaKey is the length past which a key cuts its via short, to what comes before it.
const maxViaKey = 200

// AppendVia appends the via of some values. It is not whole if it was cut short.
func AppendVia(dst []byte, types []schema.Type, values [][]byte) (via []byte, whole bool) {
	for i := range values {
		at := len(dst)
		var ok bool
		if dst, ok = AppendBinding(append(dst, 0), types[i:i+1], values[i:i+1]); !ok || len(dst)-at-1 > maxViaKey {
			return dst[:at], false
		}
		dst[at] = byte(len(dst) - at)
	}
	return dst, true
}

// AppendKeys appends the via's keys. It is not ok if the via is malformed.
func (v Via) AppendKeys(dst []string) (keys []string, ok bool) {
	for ; v != ""; v = v[v[0]:] {
		if v[0] == 0 || int(v[0]) > len(v) {
			return dst, false
		}
		dst = append(dst, string(v[1:v[0]]))
	}
	return dst, true
}

// AppendRowVia appends the first keys of the rule's via, from a row of its source's Keyed.
func (r *Rule) AppendRowVia(dst []byte, keys int, row [][]byte) (via []byte, whole bool) {
	var few [4][]byte
	values := few[:0]
	for _, column := range r.Via.Columns[:keys] {
		values = append(values, row[column])
	}
	return AppendVia(dst, r.Via.Types, values)
}

// Keys are the columns of a source's Keyed that make a via.
type Keys struct {
	Columns []int
	Types   []schema.Type
	// origins has the table's column behind each.
	origins []*sqlview.Expr
}

// spine lists the occurrences from a root to the nearest one at which the object is known, or is nil.
func (f *forest) spine(object carriers) (shortest []int) {
	for i := range f.branch.Occurrences {
		path := f.path(i)
		if _, ok := object.all(path...); ok && path != nil && (shortest == nil || len(path) < len(shortest)) {
			shortest = path
		}
	}
	slices.Reverse(shortest)
	return shortest
}

// linkKeys returns the columns by which the spine leaves each occurrence that may have several
// rows for the keys before it. Direct says that the last has one row at most for a cell.
func (f *forest) linkKeys(spine []int, object carriers) (keys []*sqlview.Expr, direct bool) {
	var known []*sqlview.Expr
	for i, occurrence := range spine {
		if i == 0 {
			known, _ = f.subject.all(occurrence)
		}
		table := f.branch.Occurrences[occurrence].Table
		if i == len(spine)-1 {
			for column := range object {
				if e := object.on(column, occurrence); e != nil {
					known = append(known, e)
				}
			}
			return keys, table.UniqueOn(plainColumns(known))
		}
		settled, single := plainColumns(known), table.UniqueOn(plainColumns(known))
		known = nil
		for _, edge := range f.edges(spine[i+1], occurrence) {
			if !single && (edge.To.Column == nil || !slices.Contains(settled, edge.To.Column.Name)) {
				keys = append(keys, edge.To)
			}
			known = append(known, edge.From)
		}
	}
	return keys, false
}

// findVia gives the rule a via if it needs one, and if its source can select all the keys.
func findVia(r *Rule) {
	source := r.Group.Source
	if skeleton := source.Skeleton; !skeleton.Monotone || len(skeleton.Branches) > 1 || !r.Object.equatable() {
		return
	}
	branch := source.Skeleton.Branches[0].Equalities()
	f, object := newForest(branch, findCarriers(branch, r.Group.Subject)), findCarriers(branch, r.Object)
	keys, direct := f.linkKeys(f.spine(object), object)
	var via carriers
	for _, key := range keys {
		via = append(via, carriersOf(branch, key))
	}
	// A walk that comes to the object another way, as in a cycle, would lose its narrow marks.
	for i := range branch.Occurrences {
		_, hasObject := object.all(f.path(i)...)
		if _, hasVia := via.all(f.path(i)...); hasObject && !hasVia {
			return
		}
	}
	var found []sqlview.Addable
	for _, same := range via {
		key, ok := source.selectable(same)
		if !ok {
			return
		}
		found = append(found, key)
	}
	r.direct = direct
	for _, key := range found {
		r.Via.Columns = append(r.Via.Columns, source.addKey(key))
		r.Via.Types, r.Via.origins = append(r.Via.Types, key.Origin.Column.Type), append(r.Via.origins, key.Origin)
	}
}

// selectable finds one of some equal expressions that the source can select. If it already does, SQL is empty.
func (s *Source) selectable(equal []*sqlview.Expr) (key sqlview.Addable, ok bool) {
	isKey := func(origin *sqlview.Expr) bool {
		return origin != nil && origin.Column != nil && origin.Column.Type.Exact() && !origin.Column.LooseCollation &&
			slices.ContainsFunc(equal, func(e *sqlview.Expr) bool { return e.Occurrence == origin.Occurrence && e.Column == origin.Column })
	}
	branch := s.Skeleton.Branches[0]
	for i, output := range branch.Outputs {
		if isKey(output.Origin) && s.selects(i, output.Origin) {
			return sqlview.Addable{Origin: output.Origin}, true
		}
	}
	if s.firstOutput == 0 || slices.ContainsFunc(s.Columns, func(c *schema.Column) bool { return strings.HasPrefix(c.Name, keyName) }) {
		return key, false
	}
	for _, addable := range branch.Addable {
		if isKey(addable.Origin) {
			return addable, true
		}
	}
	return key, false
}

// selects reports whether an output is a table's column as it is, under a name of its own.
func (s *Source) selects(output int, origin *sqlview.Expr) bool {
	own, c := s.Skeleton.Branches[0].Outputs[output], s.Columns[output]
	return own.Origin != nil && own.Origin.Occurrence == origin.Occurrence && own.Origin.Column == origin.Column && !own.Converted && c.Type.SQL == origin.Column.Type.SQL &&
		!slices.ContainsFunc(s.Columns, func(other *schema.Column) bool { return other != c && other.Name == c.Name })
}

const keyName = "quadfeed_via"

// addKey returns the key's position in Keyed, which it makes select it.
func (s *Source) addKey(key sqlview.Addable) int {
	if key.SQL == "" {
		for i := range s.Columns {
			if s.selects(i, key.Origin) {
				return i
			}
		}
	}
	if s.keyed == nil {
		s.keyed = &Source{From: s.From, Columns: slices.Clone(s.Columns), Skeleton: s.Skeleton}
	}
	if !slices.Contains(s.keys, key.SQL) {
		s.keys = append(s.keys, key.SQL)
		name := fmt.Sprint(keyName, len(s.keys))
		s.keyed.Columns = append(s.keyed.Columns, &schema.Column{Name: name, Type: key.Origin.Column.Type})
		s.keyed.From = s.keyed.From[:s.firstOutput] + " " + key.SQL + " AS " + name + ", " + s.keyed.From[s.firstOutput:]
	}
	return len(s.Columns) + slices.Index(s.keys, key.SQL)
}

// Keyed returns the source with more columns after its own: the keys of its rules' vias.
func (s *Source) Keyed() *Source {
	if s.keyed == nil {
		return s
	}
	return s.keyed
}

// identity is what a rule's ID takes from its via.
func (k *Keys) identity() (parts []string) {
	for _, origin := range k.origins {
		parts = append(parts, fmt.Sprint(origin.Occurrence), origin.Column.Name, origin.Column.Type.BareSQL, origin.Column.Type.Version)
	}
	return parts
}
