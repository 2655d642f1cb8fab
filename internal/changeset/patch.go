package changeset

import (
	"errors"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Jena reads <_:label> as the store's own node of that label. Of _:label it
// would drop the first character.
const patchBlankBase = "_:"

var patchDialect = dialect{"H ", patchBlankBase, AppendPatch}

// AppendPatch appends the rows of an RDF Patch. There is no TX or TC: over HTTP
// a request is one transaction, and in Fuseki's Kafka module they end a batch.
func AppendPatch(b []byte, removed, added []rdf.Quad) []byte {
	return appendRows(appendRows(b, "D ", removed), "A ", added)
}

func appendRows(b []byte, code string, quads []rdf.Quad) []byte {
	for _, q := range quads {
		b = append(b, code...)
		for _, t := range terms(&q) {
			b = append(skolemizeTerm(*t, patchBlankBase).Append(b), ' ')
		}
		b = append(b, ".\n"...)
	}
	return b
}

func encodePatch(c Changeset) ([]byte, error) { return patchDialect.encode(c) }

func decodePatch(value []byte) (Changeset, error) {
	return patchDialect.decode(value, func(line string) (string, bool, error) {
		code, statement, _ := strings.Cut(line, " ")
		if code != "A" && code != "D" {
			return "", false, errors.New("expected a row of H, D or A")
		}
		return statement, code == "D", nil
	})
}
