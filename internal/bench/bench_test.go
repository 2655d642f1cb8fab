//go:build linux

package bench

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

var (
	only          = flag.String("only", "", "run only these `steps`, with commas between them")
	without       = flag.String("without", "", "leave out these `steps`")
	smallQuads    = flag.Int("small", 1_000_000, "`quads` in the small MusicBrainz database")
	largeQuads    = flag.Int("large", 10_000_000, "`quads` in the large one")
	depotShelves  = flag.Int("shelves", 20_000, "`rows` under a three-table subject in the small depot; the large one has ten times as many")
	seed          = flag.Int("seed", 1, "seed of the data and of the changes")
	repeats       = flag.Int("repeats", 3, "runs of each cheap measure")
	costlyRepeats = flag.Int("costly-repeats", 1, "runs of each costly measure")
	backlogEvents = flag.Int("events", 40_000, "events in a backlog")
	timedCommits  = flag.Int("commits", 100, "commits in one run of delay; hot takes a fifth as many for each artist")
	patience      = flag.Duration("patience", 10*time.Minute, "how long a step may take before it fails")
	profileDir    = flag.String("profiles", "", "`directory` for a CPU profile of each worker and materialize process")
	serveData     = flag.String("serve", "", "measure nothing: load `small, large or npd`, print commands that use it, and wait for Ctrl-C")
	listSteps     = flag.Bool("list", false, "list the steps and flags")
)

// briefRepeats is for measures of under a second, which a pause of the machine upsets the most.
func briefRepeats() int { return 3 * *repeats }

// A step notes figures, and fails unless the output behind them is right.
type step struct {
	name, about string
	run         func(*lab)
}

// steps run in this order. Those that time a database as it was generated come before those that change it.
var steps = []step{
	{name: "materialize", about: "materialize and COPY", run: on(small, measureMaterialize)},
	{name: "morph", about: "Morph-KGC", run: on(small, measureMorph)},
	{name: "ontop", about: "Ontop (costly)", run: on(small, measureOntop)},
	{name: "check", about: "check, with the SQL parser and without", run: on(example, measureCheck)},
	{name: "materialize-large", about: "materialize and COPY (costly)", run: on(large, measureMaterialize)},
	{name: "morph-large", about: "Morph-KGC (costly)", run: on(large, measureMorph)},
	{name: "sync-load", about: "first load of sync", run: on(small, measureSyncLoad)},
	{name: "fuseki", about: "sync into Fuseki, and its own upload (costly)", run: on(small, fuseki.measure)},
	{name: "oxigraph", about: "sync into Oxigraph, and its own upload (costly)", run: on(small, oxigraph.measure)},
	{name: "example", about: "a worker's memory on the worked example, and that of " + baselineCommit, run: on(example, measureExampleMemory)},
	{name: "load", about: "first load, memory, size of the ledger", run: on(small, measureLoad)},
	{name: "apply", about: "apply into Fuseki (costly)", run: on(small, measureApply)},
	{name: "drain", about: "a backlog: rates, CPU and queries", run: on(small, measureDrain)},
	{name: "bulk", about: "a change to 0.1% of the rows", run: on(small, measureBulk)},
	{name: "hot", about: "a track for a large artist and for a small one", run: on(small, measureHotArtist)},
	{name: "delay", about: "commit to event and to changeset", run: on(small, measureDelay)},
	{name: "load-large", about: "first load, memory, size of the ledger (costly)", run: on(large, measureLoad)},
	{name: "change", about: "cost of a change, and memory, at both sizes", run: measureChangeCost},
	{name: "bulk-large", about: "a change to 0.1% of the rows", run: on(large, measureBulk)},
	{name: "rebuild", about: "a worker that has lost its cache", run: on(small, measureRebuild)},
	{name: "workers", about: "CPU and balance with 1, 2, 4 and 8 workers (costly)", run: on(small, measureWorkers)},
	{name: "baseline", about: "a backlog, with a worker of " + baselineCommit, run: on(small, measureBaseline)},
	{name: "cuts", about: "a backlog with cuts and without", run: on(small, measureCuts)},
	{name: "keys", about: "first load, size of the ledger and a backlog, with no REPLICA IDENTITY FULL", run: on(keyed, measureKeys)},
	{name: "depot", about: "cost of a change under a three-table subject, at two sizes", run: measureDepot},
	{name: "cut-delay", about: "commit to cut, with capture", run: on(small, measureCutDelay)},
	{name: "sync", about: "sync: a backlog, and commit to changeset", run: on(small, measureSync)},
	{name: "materialize-npd", about: "materialize and COPY", run: on(npd, measureMaterialize)},
	{name: "load-npd", about: "first load, memory, size of the ledger (costly)", run: on(npd, measureLoad)},
	{name: "morph-npd", about: "Morph-KGC (costly)", run: on(npd, measureMorph)},
}

func on(name dataName, measure func(*lab, *dataset)) func(*lab) {
	return func(l *lab) { measure(l, l.dataset(name)) }
}

// lab holds what the steps share. As a testing.TB it is the step that is running.
type lab struct {
	testing.TB
	root testing.TB
	step string
	// ctx ends with the step, when it is overdue, or when a worker dies.
	ctx   context.Context
	abort context.CancelCauseFunc

	table
	datasets map[dataName]*dataset
	broker   *kafkatest.Broker
	connect  *kafkatest.Connect
	profiles int
}

// lasting fails the step that is running, but keeps what is made with it until the last step has ended.
type lasting struct{ *lab }

func (l lasting) Cleanup(f func()) { l.root.Cleanup(f) }
func (l lasting) TempDir() string  { return l.root.TempDir() }

func (l *lab) must(err error) {
	l.Helper()
	if cause := context.Cause(l.ctx); err != nil && cause != nil {
		l.Fatalf("%v: %v", err, cause)
	}
	testenv.Must(l, err)
}

// await polls, gently enough to leave the CPU to what is measured. No figure depends on when it returns, unless it says so.
func (l *lab) await(what string, done func() bool) {
	l.Helper()
	for !done() {
		select {
		case <-l.ctx.Done():
			l.Fatalf("waiting for %s: %v", what, context.Cause(l.ctx))
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (l *lab) runStep(root *testing.B, s step) {
	began, passed := time.Now(), false
	root.Run(s.name, func(b *testing.B) {
		ctx, cancel := context.WithTimeoutCause(b.Context(), *patience, fmt.Errorf("the step has taken more than -patience, %v", *patience))
		defer cancel()
		l.TB, l.step = b, s.name
		l.ctx, l.abort = context.WithCancelCause(ctx)
		defer func() {
			if !passed { // A feed may be frozen, or wrong.
				l.pending = nil
				l.closeFeeds()
			}
		}()
		s.run(l)
		l.accept()
		b.ReportMetric(0, "ns/op")
		passed = true
	})
	l.TB = root
	if !passed {
		l.failed = append(l.failed, s.name)
	}
	l.times = append(l.times, fmt.Sprintf("%s %.0f s", s.name, time.Since(began).Seconds()))
}

func chosenSteps(t testing.TB) []step {
	wanted, unwanted := strings.Split(*only, ","), strings.Split(*without, ",")
	for _, name := range slices.Concat(wanted, unwanted) {
		if name != "" && !slices.ContainsFunc(steps, func(s step) bool { return s.name == name }) {
			t.Fatalf("there is no step %q: -list shows them", name)
		}
	}
	return slices.DeleteFunc(slices.Clone(steps), func(s step) bool {
		return slices.Contains(unwanted, s.name) || *only != "" && !slices.Contains(wanted, s.name)
	})
}

func printUsage() {
	fmt.Println("Steps:")
	for _, s := range steps {
		fmt.Printf("  %-18s %s\n", s.name, s.about)
	}
	fmt.Println("Flags:")
	flag.VisitAll(func(f *flag.Flag) {
		if value, usage := flag.UnquoteUsage(f); !strings.Contains(f.Name, ".") {
			if f.DefValue != "" && value != "" {
				usage += " (default " + f.DefValue + ")"
			}
			fmt.Printf("  -%-27s %s\n", f.Name+" "+value, usage)
		}
	})
}

// BenchmarkTable runs the chosen steps and prints the table. It needs -benchtime 1x.
func BenchmarkTable(b *testing.B) {
	if *listSteps {
		printUsage()
		b.SkipNow()
	}
	if min(*smallQuads, *largeQuads) < MinQuads || min(*repeats, *costlyRepeats) < 1 || *backlogEvents < 100 || *timedCommits < 5 {
		b.Fatalf("the least values are %d for -small and -large, 1 for repeats, 100 for -events and 5 for -commits", MinQuads)
	}
	chosen := chosenSteps(b)
	if *profileDir != "" {
		testenv.Must(b, os.MkdirAll(*profileDir, 0o755))
	}
	feedtest.Binary(b)
	l := &lab{TB: b, root: b, datasets: map[dataName]*dataset{}, table: table{figures: map[string][]float64{}}}
	defer l.closeFeeds()
	if *serveData != "" {
		l.runStep(b, step{name: "serve", run: on(dataName(*serveData), serve)})
		return
	}
	loadBefore := readProc(b, "loadavg")
	for _, s := range chosen {
		l.runStep(b, s)
	}
	l.print()
	printHardware(b, loadBefore)
}
