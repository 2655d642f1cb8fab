// Package schema describes the parts of a PostgreSQL catalog that a mapping
// depends on. It holds plain data; package replica fills it in.
package schema

import (
	"slices"
	"strings"
)

// Name is a relation's or function's name. An empty Schema means the search path.
type Name struct {
	Schema, Name string
}

// SQL returns the name quoted for use in a statement.
func (n Name) SQL() string {
	if n.Schema == "" {
		return Quote(n.Name)
	}
	return Quote(n.Schema) + "." + Quote(n.Name)
}

// String returns the name as people read it.
func (n Name) String() string {
	if n.Schema == "" {
		return n.Name
	}
	return n.Schema + "." + n.Name
}

// Quote makes a delimited SQL identifier.
func Quote(identifier string) string {
	return `"` + strings.ReplaceAll(identifier, `"`, `""`) + `"`
}

// Kind is pg_class.relkind.
type Kind byte

// The kinds of relation that a mapping can read.
const (
	Table            Kind = 'r'
	PartitionedTable Kind = 'p'
	View             Kind = 'v'
	MaterializedView Kind = 'm'
	ForeignTable     Kind = 'f'
)

// Identity is pg_class.relreplident: what PostgreSQL logs of a changed row's old version.
type Identity byte

// The replica identities.
const (
	IdentityDefault Identity = 'd'
	IdentityFull    Identity = 'f'
	IdentityIndex   Identity = 'i'
	IdentityNothing Identity = 'n'
)

// Relation is a table or a view.
type Relation struct {
	OID      uint32
	Name     Name
	Kind     Kind
	Columns  []*Column
	Indexes  []Index
	Identity Identity
	// RowType is the OID of the type of its rows.
	RowType uint32
	// Definition is a view's query, written so that our parser reads it as this server does.
	Definition string
	// HiddenEquals is the schema of an = that the view may use where Definition cannot say so, as in USING
	// or NULLIF, and that the role's search path lacks. Definition then means something else than the view.
	HiddenEquals string
	// WalksMatch says that only joins may use it, and that Equals gives it.
	WalksMatch bool
	// Descendants are the partitions and inheriting tables, at every depth.
	// Events name them rather than this relation.
	Descendants []*Relation
	// Ancestors are the tables that this one is a partition of. Events may name them instead.
	Ancestors []Name
	// Publications names those that publish every change to this table in full.
	Publications []string
	// FilteredIn names the publications that hold this table with a row filter or a column list.
	FilteredIn []string
	// Memberships are in all publications that send this table's updates or deletes, the feed's or not.
	Memberships []Membership
	// ServerVersion is PostgreSQL's major version, which decides what can be published.
	ServerVersion int
	// Pages is PostgreSQL's estimate of the table's size.
	Pages int
	// Unlogged says that a standby cannot read the table.
	Unlogged bool
	// Logged is false for unlogged and system tables, which make no events.
	Logged bool
	// Readable and RowSecurity hold for the role that asked.
	Readable, RowSecurity bool
	// Version changes with any DDL that could change the relation's rows or its events.
	Version string
}

// Column is a column of a relation or of a query's result.
type Column struct {
	Name       string
	Type       Type
	NotNull    bool
	HasDefault bool
	// Forbidden says that the role that asked may not read this column.
	Forbidden bool
	// InIdentity says that before images hold this column's real value.
	InIdentity bool
	// Collation is the quoted name of a collation other than the default.
	Collation string
	// LooseCollation says that the collation is not deterministic.
	LooseCollation bool
	// Generation is 0 unless the column is generated.
	Generation Generation
	// Generated is an expression over GeneratedFrom that is sure to give a generated column's value. Events lack such columns.
	Generated     string
	GeneratedFrom []string
	// Opaque says that events may lack the column, and that no expression is sure to give
	// what is stored: a partition has its own, or it calls a function that can be replaced.
	Opaque bool
}

// Generation is pg_attribute.attgenerated.
type Generation byte

// The kinds of generated column.
const (
	Stored  Generation = 's'
	Virtual Generation = 'v'
)

// Index is a valid B-tree or hash index on plain columns that covers every row.
type Index struct {
	Name    string
	Columns []string
	Unique  bool
	Primary bool
	// Deferrable says that uniqueness may be checked late. Such an index cannot be a replica identity.
	Deferrable bool
	// Hash says that the index finds values but not ranges.
	Hash bool
}

// Column returns the column with exactly this name, or nil.
func (r *Relation) Column(name string) *Column {
	for _, c := range r.Columns {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Stores returns the tables that hold this relation's rows.
func (r *Relation) Stores() []*Relation {
	all := append([]*Relation{r}, r.Descendants...)
	return slices.DeleteFunc(all, func(t *Relation) bool { return t.Kind == PartitionedTable })
}

// MakesEvents reports whether logical replication can send the relation's changes.
func (r *Relation) MakesEvents() bool { return r.Kind == Table && r.Logged }

// PrimaryKey returns the primary key's columns, or nil.
func (r *Relation) PrimaryKey() []string {
	for _, index := range r.Indexes {
		if index.Primary {
			return index.Columns
		}
	}
	return nil
}

// UniqueOn reports whether no two rows agree on all of these columns.
func (r *Relation) UniqueOn(columns []string) bool {
	if r.Kind == Table && len(r.Descendants) > 0 {
		return false // An index does not span inheriting tables.
	}
	return slices.ContainsFunc(r.Indexes, func(index Index) bool {
		return index.Unique && !slices.ContainsFunc(index.Columns, func(c string) bool { return !slices.Contains(columns, c) })
	})
}

// IndexedColumn returns one of these columns that leads an index, or "". For ranges, a hash index does not count.
func (r *Relation) IndexedColumn(columns []string, ranges bool) string {
	for _, index := range r.Indexes {
		if slices.Contains(columns, index.Columns[0]) && (!ranges || !index.Hash) {
			return index.Columns[0]
		}
	}
	return ""
}
