// Package musicbrainz is the case study of Vidal, Pequeno, Casanova, Arruda and
// Brito, "Publication and Maintenance of Relational Data in Enterprise
// Knowledge Graphs", for the demo and the tests.
package musicbrainz

import _ "embed"

var (
	// Schema creates the ten tables.
	//go:embed schema.sql
	Schema string

	// Data is the state before the paper's worked example.
	//go:embed data.sql
	Data string

	// Update is the worked example's statement.
	//go:embed update.sql
	Update string

	// Mapping has a triples map for each of the paper's rules: <#Rule1> to
	// <#Rule24>, in that order, each a paragraph of its own.
	//go:embed mapping.ttl
	Mapping string
)
