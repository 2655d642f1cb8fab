package changeset

import (
	"bytes"
	"errors"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

const (
	deleteData = "DELETE DATA {"
	insertData = "INSERT DATA {"
)

var sparqlDialect = dialect{"# ", DefaultSkolemBase, AppendSPARQL}

// AppendSPARQL appends a SPARQL Update request. Its DATA forms cannot name a
// blank node, so any that the quads still hold get DefaultSkolemBase.
func AppendSPARQL(b []byte, removed, added []rdf.Quad) []byte {
	b = appendOperation(b, deleteData, removed)
	if len(removed) > 0 && len(added) > 0 {
		b = append(b, ";\n"...)
	}
	return appendOperation(b, insertData, added)
}

func appendOperation(b []byte, operation string, quads []rdf.Quad) []byte {
	if len(quads) == 0 {
		return b
	}
	b = append(append(b, operation...), '\n')
	var graph rdf.Term
	for _, q := range quads {
		if q = Skolemize(q, DefaultSkolemBase); q.Graph != graph {
			if graph.Kind != 0 {
				b = append(b, "}\n"...)
			}
			if graph = q.Graph; graph.Kind != 0 {
				b = append(graph.Append(append(b, "GRAPH "...)), " {\n"...)
			}
		}
		b = append(q.Subject.Append(b), ' ')
		b = append(q.Predicate.Append(b), ' ')
		b = append(appendObject(b, q.Object), " .\n"...)
	}
	if graph.Kind != 0 {
		b = append(b, "}\n"...)
	}
	return append(b, "}\n"...)
}

// appendObject keeps data from passing for a code point escape. SPARQL may undo
// those before it parses, and would then read the text \u0022, written as
// \\u0022, as \". With the u itself escaped, every parser reads the same text.
func appendObject(b []byte, t rdf.Term) []byte {
	start := len(b)
	if b = t.Append(b); !bytes.Contains(b[start:], []byte(`\\`)) {
		return b
	}
	return append(b[:start], escapeLookalikes.Replace(string(b[start:]))...)
}

var escapeLookalikes = strings.NewReplacer(`\\u`, `\\\U00000075`, `\\U`, `\\\U00000055`, `\\`, `\\`)

func encodeSPARQL(c Changeset) ([]byte, error) { return sparqlDialect.encode(c) }

func decodeSPARQL(value []byte) (Changeset, error) {
	var operation, graph string
	c, err := sparqlDialect.decode(value, func(line string) (string, bool, error) {
		switch triple, isTriple := strings.CutSuffix(line, " ."); {
		case operation == "" && (line == deleteData || line == insertData):
			operation = line
		case operation == "" && line == ";":
		case operation == "":
			return "", false, errors.New("expected DELETE DATA or INSERT DATA")
		case isTriple:
			return triple + " " + graph + " .", operation == deleteData, nil
		case graph == "" && strings.HasPrefix(line, "GRAPH "):
			graph = strings.TrimSuffix(strings.TrimPrefix(line, "GRAPH "), " {")
		case line != "}":
			return "", false, errors.New("expected a triple")
		case graph != "":
			graph = ""
		default:
			operation = ""
		}
		return "", false, nil
	})
	if err == nil && operation != "" {
		err = errors.New("it is cut short")
	}
	return c, err
}
