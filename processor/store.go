package processor

import "time"

// Store is a graph store, and the way that the view is kept there.
type Store struct {
	// SPARQL is the URL of its SPARQL Update endpoint, and Patch that of its RDF Patch endpoint. Writing takes one of the two.
	SPARQL, Patch string
	// Query is the URL of its SPARQL query endpoint.
	Query string
	// Upload, if set, is the URL at which it takes N-Quads by the Graph Store Protocol. Large additions go there.
	Upload string

	// User and Password are sent by HTTP Basic, or by Digest if that is set. Token is a bearer token instead.
	User, Password string
	Digest         bool
	Token          string

	// Graph, if set, is the IRI of the store's graph for the quads of the default graph.
	Graph string
	// SkolemBase, if set, turns a blank node into this IRI and its label. Over SPARQL there is a default.
	SkolemBase string

	// BatchQuads is the most quads in one request, and RequestTimeout how long one may take.
	BatchQuads     int
	RequestTimeout time.Duration
	// SkipRefused logs a quad that the store refuses, and goes on without it.
	SkipRefused bool
}
