package sqlview

import "github.com/quadfeed/quadfeed/internal/schema"

// Equals returns the operator by which to walk the edge. A view's USING may compare by one that a bare = does not find.
func (e Edge) Equals() string {
	if e.From.Column == nil || e.To.Column == nil {
		return "="
	}
	return schema.Equals(e.From.Column.Type, e.To.Column.Type)
}
