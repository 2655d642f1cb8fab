package processor

import "github.com/quadfeed/quadfeed/r2rml"

// View is the RDF view that a mapping defines on a database.
type View struct {
	Mapping *r2rml.Mapping
	// Ontology is files of OWL 2 QL or RDFS, in Turtle or RDF/XML. The view then also
	// holds their facts, and all that follows from them and the mapping's triples.
	Ontology []r2rml.File
	// Database is the URL of the PostgreSQL server to read: a replica, or the primary.
	Database string
	// BaseIRI goes before relative IRIs. The default is the mapping's @base.
	BaseIRI string
	// PivotGraphs moves the default graph's quads to a named graph for each table that subjects come from.
	PivotGraphs bool
}

// Form says what a changeset holds. The zero Form is Net.
type Form string

const (
	// Net holds only the quads that changed.
	Net Form = "net"
	// Full holds the whole old and new state of each subject that a change is relevant to.
	Full Form = "full"
)
