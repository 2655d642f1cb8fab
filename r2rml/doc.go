// Package r2rml reads mappings in R2RML, the W3C's language for describing a
// relational database as RDF (https://www.w3.org/TR/r2rml/). It also reads RML
// and YARRRML over SQL, and Ontop's OBDA format, into the same model. It never
// fetches or contacts what a mapping names.
//
// [Read] takes paths, and [Parse] takes files that are in memory. Both return a
// [Mapping], or [Problems]: all that can be found wrong without a database, each
// with its [Place]. Tables and columns stay names here. Package processor looks
// them up in a database, and evaluates the mapping.
//
// A Mapping is for reading only. Get it from Read or Parse, and do not build or
// edit one: the other packages rely on the checks that were made as it was read.
// Any number of goroutines may share it.
//
// Later releases may add fields to the structs, and new ways for a [TermMap] to
// make a term. Name the fields when you write a [File].
package r2rml
