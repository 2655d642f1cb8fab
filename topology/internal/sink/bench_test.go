package sink

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// BenchmarkApply adds 50,000 quads, one a changeset, and removes them in the next round.
func BenchmarkApply(b *testing.B) {
	lines := make([]string, 50_000)
	for i := range lines {
		lines[i] = fmt.Sprintf(`<http://example.org/s%d> <http://example.org/p%d> "value %d" <http://example.org/g> .`, i/5, i%5, i)
	}
	for _, name := range []string{"Oxigraph", "FusekiSPARQL", "FusekiPatch"} {
		b.Run(name, func(b *testing.B) {
			start := func(t testing.TB) *storetest.Store { return storetest.Fuseki(t) }
			if name == "Oxigraph" {
				start = storetest.Oxigraph
			}
			p, server := newPublisher(b, fakeBroker(b), 4), start(b)
			options := Options{Store: store.Settings{SPARQL: server.UpdateURL}, Log: slog.New(slog.DiscardHandler)}
			if name == "FusekiPatch" {
				options.Store = store.Settings{Patch: server.PatchURL}
			}
			for b.Loop() {
				b.StopTimer()
				p.toggle(lines...)
				b.StartTimer()
				testenv.Must(b, p.apply(options))
			}
			b.ReportMetric(float64(b.N*len(lines))/b.Elapsed().Seconds(), "quads/s")
			if got := len(server.Quads(b)); got != len(p.view) {
				b.Errorf("the store has %d quads, want %d", got, len(p.view))
			}
		})
	}
}
