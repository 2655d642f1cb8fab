package stream

import (
	"encoding/json"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

var storeSample = flag.String("store-sample", "", "write the sample of a new stored format to this directory under testdata/stored")

// The sample has a blank subject, a named graph, a long literal, vias, and a subject of several pages.
const (
	storedSchema = `CREATE TABLE item (id int PRIMARY KEY, name text); INSERT INTO item SELECT i, repeat('é"', i * i / 3) FROM generate_series(1, 30) i;
		CREATE TABLE link (source int, target int, PRIMARY KEY (source, target)); INSERT INTO link VALUES (1, 5), (1, 6), (1, 29)`
	storedMapping = feedtest.Prefixes + `
[] rr:logicalTable [ rr:tableName "item" ] ; rr:subjectMap [ rr:constant ex:all ] ; rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "name" ] ] .
[] rr:logicalTable [ rr:tableName "item" ] ; rr:subjectMap [ rr:template "{id}" ; rr:termType rr:BlankNode ; rr:class ex:Item ; rr:graph ex:g ] .
[] rr:logicalTable [ rr:sqlQuery "SELECT source, name FROM link JOIN item ON id = target" ] ; rr:subjectMap [ rr:template "http://example.com/{source}" ] ;
	rr:predicateObjectMap [ rr:predicate ex:linked ; rr:objectMap [ rr:column "name" ] ] .`
	// Since format 2 it also has a subject made from two tables, for which the ledger keeps keys.
	storedWithKeys = storedMapping + `
[] rr:logicalTable [ rr:sqlQuery "SELECT source, length(name) AS size, name FROM link JOIN item ON id = target" ] ;
	rr:subjectMap [ rr:template "http://example.com/{source}/{size}" ] ; rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "name" ] ] .`
)

// sample is what a release left in its topics, with what that means.
type sample struct {
	Topics map[string][]storedRecord
	Marks  []mark.Record
}

type storedRecord struct{ Key, Value []byte }

func storedFeed(t *testing.T, dir string) *streamtest.Stream {
	mapping := storedWithKeys
	if filepath.Base(dir) == "format-1" {
		mapping = storedMapping
	}
	db := pgtest.New(t)
	db.Exec(t, storedSchema)
	return streamtest.New(t, db, streamtest.Options{Mapping: mapping, Partitions: 1, Configure: func(c *topology.WorkerOptions) { c.TakeOver = true }})
}

func TestStoreSample(t *testing.T) {
	if *storeSample == "" {
		t.Skip("it runs only with -store-sample")
	}
	dir := filepath.Join(shared.Root(), "testdata", "stored", *storeSample)
	testenv.Must(t, os.Mkdir(dir, 0o755)) // A sample that exists is never written again.
	s := storedFeed(t, dir)
	s.StartCapture(t, s.Feed.SourcePrefix)
	worker := s.StartWorker(t, filepath.Join(dir, "state"))
	s.Check(t)
	s.DB.Exec(t, "DELETE FROM item WHERE id > 28; INSERT INTO item VALUES (31, 'new')")
	s.Check(t)
	worker.Stop(t)
	stored := sample{Topics: map[string][]storedRecord{}}
	for _, kind := range []string{"ledger", "marks", "control", "inbox", "changesets"} {
		topic := string(s.Feed.Name) + "." + kind
		testenv.Must(t, s.Feed.Kafka.Read(t.Context(), topic, 0, 0, ends(t, s, topic)[topic][0], func(records []*kgo.Record, _ int64) error {
			for _, record := range records {
				stored.Topics[kind] = append(stored.Topics[kind], storedRecord{record.Key, record.Value})
			}
			return nil
		}))
	}
	stored.Marks = decodeMarks(t, stored.Topics["marks"])
	text, err := json.MarshalIndent(stored, "", " ")
	testenv.Must(t, err)
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "topics.json"), text, 0o644))
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "graph.nq"), []byte(s.Graph.String()), 0o644))
}

func decodeMarks(t *testing.T, records []storedRecord) (decoded []mark.Record) {
	for _, record := range records {
		marks, err := mark.Decode(record.Value)
		testenv.Must(t, err)
		decoded = append(decoded, marks)
	}
	return decoded
}

func TestEveryStoredFormatOpens(t *testing.T) {
	t.Parallel()
	dirs, _ := filepath.Glob(filepath.Join(shared.Root(), "testdata", "stored", "format-*"))
	if len(dirs) != ledger.Format {
		t.Fatalf("the ledger has format %d, and there are %d samples", ledger.Format, len(dirs))
	}
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { openSample(t, dir) })
	}
}

func openSample(t *testing.T, dir string) {
	read := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(dir, name))
		testenv.Must(t, err)
		return content
	}
	var stored sample
	testenv.Must(t, json.Unmarshal(read("topics.json"), &stored))
	graph := string(read("graph.nq"))
	if got := decodeMarks(t, stored.Topics["marks"]); len(got) == 0 || !reflect.DeepEqual(got, stored.Marks) {
		t.Errorf("the marks now read as %+v", got)
	}

	stateDir := t.TempDir()
	testenv.Must(t, os.CopyFS(stateDir, os.DirFS(filepath.Join(dir, "state"))))
	cache, err := ledger.Open(stateDir, slog.New(slog.DiscardHandler))
	testenv.Must(t, err)
	var cached strings.Builder
	var lines ledger.Lines
	_, err = cache.Partition(0).Scan(nil, func(page ledger.Page) bool { cached.Write(lines.Of(page)); return true })
	testenv.Must(t, err)
	wantQuads(t, "retracting the state directory's entries", retractAll(t, cache.Partition(0)), graph)
	testenv.Must(t, cache.Close())
	wantQuads(t, "the state directory", feedtest.GraphOf(cached.String()), graph)

	// A worker goes on from the stored topics. They are new topics to Kafka, so the control records lose their topic IDs.
	s := storedFeed(t, dir)
	for _, topic := range []string{s.Feed.Name.Changesets(), s.Feed.Name.Rejects(), s.Feed.Name.Inbox(), s.Feed.Name.Marks(), s.Feed.Name.Control(), s.Feed.Name.Ledger()} {
		policy := map[bool]string{true: "compact", false: "delete"}[topic == s.Feed.Name.Control() || topic == s.Feed.Name.Ledger()]
		_, err := kafka.Ensure(t.Context(), client(t, s), 0, kafka.Topic{Name: topic, Partitions: 1, Config: map[string]string{"cleanup.policy": policy}})
		testenv.Must(t, err)
	}
	producer := client(t, s)
	for kind, records := range stored.Topics {
		for _, record := range records {
			if kind == "control" {
				record.Value = []byte(strings.Replace(string(record.Value), `"topic_ids"`, `"ignored"`, 1))
			}
			testenv.Must(t, producer.ProduceSync(t.Context(), &kgo.Record{Topic: string(s.Feed.Name) + "." + kind, Key: record.Key, Value: record.Value}).FirstErr())
		}
	}
	s.Replay(t)
	wantQuads(t, "the changesets", s.Graph, graph)
	s.DB.Exec(t, "DELETE FROM item WHERE id > 28")
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, stateDir)
	s.Log.Await(t, "generation begins generation=2")
	if removed, added := feedtest.Quads(s.Check(t)); len(removed) != 2 || len(added) != 0 {
		t.Errorf("only row 31 differs from what was stored, but the worker removed\n%sand added\n%s", removed, added)
	}
}

// retractAll returns the quads that are lost with all entries, which for a subject of several pages rests on its tallies.
func retractAll(t *testing.T, store *ledger.Partition) feedtest.Graph {
	entries := map[string][]ledger.Entry{}
	_, err := store.Scan(nil, func(page ledger.Page) bool {
		entries[page.Subject] = append(entries[page.Subject], page.Entries...)
		return true
	})
	testenv.Must(t, err)
	reader, err := store.NewReader(render.DefaultBudget)
	testenv.Must(t, err)
	var lost []byte
	for subject, all := range entries {
		var change ledger.Change
		reader.Subject(subject).Replace(all, nil, &change)
		for _, e := range change.Lost {
			lost = e.AppendLine(lost, subject)
		}
	}
	testenv.Must(t, reader.Close())
	return feedtest.GraphOf(string(lost))
}

func TestNewerFormatIsRefused(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"ledger", "marks", "control", "inbox"} {
		s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Partitions: 1})
		s.StartCapture(t, s.Feed.SourcePrefix)
		worker := s.StartWorker(t, t.TempDir())
		s.Check(t)
		worker.Stop(t)
		newer := &kgo.Record{Topic: string(s.Feed.Name) + "." + kind, Key: []byte("<s:>\x00"), Value: []byte("\x09{}")}
		testenv.Must(t, client(t, s).ProduceSync(t.Context(), newer).FirstErr())
		if err := s.StartWorker(t, t.TempDir()).Await(t); err == nil || !strings.Contains(err.Error(), "has format 9") || !strings.Contains(err.Error(), "upgrade") {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}
