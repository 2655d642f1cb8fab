// Package formats tests mappings in RML, YARRRML, Ontop's OBDA format, RDF/XML
// and JSON-LD against their conformance suites and their twins in R2RML.
package formats
