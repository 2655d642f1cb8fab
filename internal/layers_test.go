package internal

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Imports point one way: cmd, topology, processor, the engine, rules, r2rml.
func TestImportsPointOneWay(t *testing.T) {
	const module = "github.com/quadfeed/quadfeed/"
	in := func(names ...string) (paths []string) {
		for _, name := range names {
			paths = append(paths, module+name)
		}
		return paths
	}
	top := in("cmd", "internal/testenv")
	noKafka := slices.Concat(top, in("feed", "topology", "internal/kafka", "internal/follow"), []string{"github.com/twmb/"})
	engine := slices.Concat(noKafka, in("processor", "internal/monitor"))
	noDatabase := slices.Concat(engine, in("internal/replica", "internal/ledger"), []string{"github.com/jackc/", "net/http"})
	for _, layer := range []struct{ packages, banned []string }{
		{in("topology/..."), top},
		{in("processor/...", "internal/cut", "internal/monitor", "internal/pgoutput", "internal/store"), noKafka},
		{in("internal/changeset", "internal/check", "internal/compare", "internal/compiler", "internal/control", "internal/engine/...", "internal/debezium", "internal/ledger", "internal/mark",
			"internal/materialize", "internal/reject", "internal/render", "internal/replica", "internal/resolve", "internal/trigger"), engine},
		{in("internal/rdf/...", "internal/rule", "internal/schema", "internal/sqlview", "internal/term"), append(noDatabase, "os")},
		{in("r2rml/..."), slices.Concat(noDatabase, in("internal/rule", "internal/schema", "internal/sqlview", "internal/term"))},
	} {
		out, err := exec.Command("go", append([]string{"list", "-f", "{{range .Imports}}{{$.ImportPath}} {{.}}\n{{end}}"}, layer.packages...)...).Output()
		if err != nil || len(out) == 0 {
			t.Fatalf("listing the imports of %s: %v", layer.packages, err)
		}
		for line := range strings.Lines(string(out)) {
			importer, imported, _ := strings.Cut(strings.TrimSpace(line), " ")
			if slices.ContainsFunc(layer.banned, func(prefix string) bool { return strings.HasPrefix(imported, prefix) }) {
				t.Errorf("%s imports %s: move that work to a layer above", importer, imported)
			}
		}
	}
}
