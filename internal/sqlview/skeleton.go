// Package sqlview finds the skeleton of a query: its table occurrences, the
// equalities between them, and where each output column comes from.
//
// A skeleton may leave conditions out, which costs marks. It must never claim
// an equality or an origin that does not hold, which would cost correctness.
package sqlview

import (
	"strings"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Limits on a query, with its views and CTEs expanded.
const (
	MaxNesting     = 64
	MaxOccurrences = 1000
	// maxBranches is no refusal: past it, the outputs of set operations become opaque.
	maxBranches = 256
)

// Skeleton is what is known of a query without running it.
type Skeleton struct {
	// Branches has one entry for each way to pick an arm of every set operation.
	Branches []*Branch
	// Monotone says that adding rows to a table never takes a result row away.
	Monotone bool
	// Merges says that rows which SQL finds equal may be merged into one.
	Merges bool
	// Untraceable names what can change the result with no event.
	Untraceable []string
	// Views are the database views that were expanded.
	Views []*schema.Relation
	// Versions covers the user's functions that the query calls.
	Versions []string

	// filters says that a join or a condition may leave rows out.
	filters bool
	// omits says that rows may be left out in another way, which PostgreSQL moves no condition past.
	omits bool
}

// Branch is a query with no set operation left in it.
type Branch struct {
	Occurrences []*Occurrence
	Edges       []Edge
	Outputs     []Output
	// Addable holds only if the skeleton is monotone.
	Addable []Addable

	ifMatched []matchedEdge
}

// Occurrence is one use of a table.
type Occurrence struct {
	Table *schema.Relation
	// Reads holds the columns that matter whichever outputs are used.
	Reads map[*schema.Column]bool
}

// Edge says that a row of From's occurrence affects only those result rows that
// are built on a row of To's occurrence with an equal value. An inner join has
// an edge each way; an optional or negated side has only the one that leaves it.
type Edge struct {
	From, To *Expr
	// Match says in what sense the values are equal.
	Match Match
}

// Output is a column of the result.
type Output struct {
	// Origin is nil unless the value is always NULL or that of an expression over one row.
	Origin *Expr
	// Composite takes the place of Origin for an expression over the rows of several occurrences.
	Composite *Expr
	// Converted says that a set operation may change the type of Origin's value.
	Converted bool
	// Merged says that the value may be that of another row, which SQL finds equal.
	Merged bool
}

// Constant is the Occurrence of an expression that reads no table.
const Constant = -1

// Expr is a pure expression over one row of one occurrence, unless it is an output's Composite.
type Expr struct {
	Occurrence int
	// Column is set if the expression's value is that of a plain column.
	Column *schema.Column
	Inputs []*schema.Column

	node *pg.Node
	sql  string // with rowMarker as the table's alias
	// parts are the operands of an expression over several occurrences, for which node has markers.
	parts []*Expr
}

const rowMarker = "quadfeed_row"

// SQL returns the expression over the table with this alias.
func (e *Expr) SQL(alias string) string {
	if column := e.node.GetColumnRef(); column != nil {
		return alias + "." + schema.Quote(e.Column.Name)
	}
	return "(" + strings.ReplaceAll(e.sql, rowMarker+".", alias+".") + ")"
}

// ColumnExpr is a plain column of an occurrence.
func ColumnExpr(occurrence int, c *schema.Column) *Expr {
	return &Expr{Occurrence: occurrence, Column: c, Inputs: []*schema.Column{c}, node: columnRef(rowMarker, c.Name)}
}
