package internal

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Imports point one way: cmd, topology, processor, r2rml.
func TestImportsPointOneWay(t *testing.T) {
	const module = "github.com/quadfeed/quadfeed/"
	above := []string{module + "cmd", module + "feed", module + "internal/monitor", module + "internal/testenv"}
	banned := map[string][]string{
		"internal/topology":  above,
		"internal/processor": slices.Concat(above, []string{module + "internal/topology", "github.com/twmb/"}),
		"internal/r2rml":     slices.Concat(above, []string{module + "internal/topology", module + "internal/processor", "github.com/twmb/", "github.com/jackc/", "os", "net/http"}),
	}
	for layer, imports := range banned {
		out, err := exec.Command("go", "list", "-f", "{{range .Imports}}{{$.ImportPath}} {{.}}\n{{end}}", module+layer+"/...").Output()
		if err != nil || len(out) == 0 {
			t.Fatalf("listing the imports of %s: %v", layer, err)
		}
		for line := range strings.Lines(string(out)) {
			importer, imported, _ := strings.Cut(strings.TrimSpace(line), " ")
			if slices.ContainsFunc(imports, func(prefix string) bool { return strings.HasPrefix(imported, prefix) }) {
				t.Errorf("%s imports %s: move that work to a layer above %s", importer, imported, layer)
			}
		}
	}
}
