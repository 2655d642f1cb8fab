package schema

// Catalog answers questions about one database. An error means that it could
// not be asked; a name that does not exist is no error.
type Catalog interface {
	// Relation returns the relation that the name resolves to, or nil.
	Relation(Name) (*Relation, error)
	// RelationNames lists the user's relations, as a mapping would name them.
	RelationNames() ([]string, error)
	// Routine describes all functions of that name together.
	Routine(Name) (Routine, error)
	// Operator describes the functions behind all operators of that name together.
	Operator(name string) (Routine, error)
	// Dependencies follows what a query uses to its end.
	Dependencies(Uses) ([]Dependency, error)
	// Describe asks PostgreSQL for each query's result columns, without running it.
	Describe(queries []string) ([]Result, error)
}

// Routine sums up the overloads of a function: a flag is set if it holds for any.
type Routine struct {
	Aggregate, ReturnsSet bool
	// Volatile says that the result can change by itself, as that of now() does.
	Volatile bool
	// MayReadTables says that the function is the user's and is not known to be pure.
	MayReadTables bool
	// Version changes when one of the user's functions is replaced.
	Version string
}

// Uses is what a query names or reads, beside tables.
type Uses struct {
	Functions, Types []Name
	// Fields follow a dot, where a function's name may stand too.
	Fields, Operators, Collations []string
	// Values are the types of the columns that it computes with.
	Values     []Type
	TextSearch bool
}

// Dependency is an object that a query's result depends on, however indirectly.
type Dependency struct {
	// What names it for a message: "function f()".
	What string
	Routine
}

// Result is PostgreSQL's description of a query, or its refusal.
type Result struct {
	// SQL is the query, written so that our parser reads it as this server does.
	SQL     string
	Columns []*Column
	Refusal *Refusal
}

// Refusal is PostgreSQL's reason for not accepting a query.
type Refusal struct {
	Code, Message, Hint string
	// Position counts characters from 1; it is 0 if PostgreSQL gave none.
	Position int
}
