package stream

import (
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/registrytest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func musicDB(t *testing.T) *pgtest.DB {
	db := pgtest.New(t)
	db.Exec(t, musicbrainz.Schema+musicbrainz.Data)
	return db
}

func wantQuads(t *testing.T, what string, got feedtest.Graph, want string) {
	t.Helper()
	if diff := got.Diff(feedtest.GraphOf(want)); diff != "" {
		t.Errorf("%s:\n%s", what, diff)
	}
}

func wantSweeps(t *testing.T, s *streamtest.Stream, count int) {
	t.Helper()
	if sweeps := s.Log.Sweeps(); len(sweeps) != count {
		t.Errorf("want %d sweeps, got:\n%s", count, strings.Join(sweeps, "\n"))
	}
}

const (
	exampleRemoved = `<http://musicbrainz.org/t1> <http://purl.org/dc/elements/1.1/title> "This Girl" <http://musicbrainz.org/gt> .
<http://musicbrainz.org/ga3> <http://xmlns.com/foaf/0.1/made> <http://musicbrainz.org/t1> <http://musicbrainz.org/ga> .`
	exampleAdded = `<http://musicbrainz.org/t1> <http://purl.org/dc/elements/1.1/title> "This Girl (feat. Cookin' On 3 B.)" <http://musicbrainz.org/gt> .
<http://musicbrainz.org/ga1> <http://xmlns.com/foaf/0.1/made> <http://musicbrainz.org/t1> <http://musicbrainz.org/ga> .`
)

// startDebezium captures a stream's database with the real connector: its default settings, heartbeats, and some more.
func startDebezium(t *testing.T, connect *kafkatest.Connect, s *streamtest.Stream, settings map[string]string) {
	t.Helper()
	config := kafkatest.DebeziumConfig(s.DB, s.Feed.SourcePrefix)
	config["slot.name"], config["publication.name"], config["heartbeat.interval.ms"], config["poll.interval.ms"] = s.Feed.Slot, s.Feed.Slot, "200", "50"
	maps.Copy(config, settings)
	connect.Register(t, s.Feed.Slot, config)
	t.Cleanup(func() { connect.Delete(t, s.Feed.Slot) })
}

func workedExample(t *testing.T, connect *kafkatest.Connect, options streamtest.Options, wantRemoved, wantAdded string) {
	options.Brokers = []string{kafkatest.Real(t).Addr}
	s := streamtest.New(t, musicDB(t), options)
	s.StartWorker(t, t.TempDir())
	s.Log.Await(t, "waiting for the publication")
	startDebezium(t, connect, s, nil)
	s.Check(t)

	s.DB.Exec(t, musicbrainz.Update)
	fresh := s.Check(t)
	removed, added := feedtest.Quads(fresh)
	wantQuads(t, "removed", removed, wantRemoved)
	wantQuads(t, "added", added, wantAdded)
	lines := 0
	for _, c := range fresh {
		lines += strings.Count(c.Removed+c.Added, "\n")
	}
	if lines != len(removed)+len(added) {
		t.Errorf("%d lines hold %d quads", lines, len(removed)+len(added))
	}
}

func TestRealDebezium(t *testing.T) {
	t.Parallel()
	connect := kafkatest.StartConnect(t, kafkatest.Real(t), kafkatest.Options{PluginDirs: []string{registrytest.ConverterDir(t)}})
	t.Run("settings", func(t *testing.T) { testSettings(t, connect) })
	t.Run("worked example, net", func(t *testing.T) {
		t.Parallel()
		workedExample(t, connect, streamtest.Options{Mapping: musicbrainz.Mapping}, exampleRemoved, exampleAdded)
	})
	t.Run("worked example, full", func(t *testing.T) {
		t.Parallel()
		paper := func(name string) string {
			text, err := os.ReadFile(shared.Path(t, "musicbrainz/"+name))
			testenv.Must(t, err)
			return string(text)
		}
		mapping := regexp.MustCompile(`(?s)\n<#Rule2[123]>.*?\.\n\n`).ReplaceAllString(strings.ReplaceAll(musicbrainz.Mapping, "\n\n", "\n\n\n"), "")
		workedExample(t, connect, streamtest.Options{Mapping: mapping, Form: changeset.Full}, paper("removed.nq"), paper("added.nq"))
	})
}
