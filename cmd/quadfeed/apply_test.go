package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func TestTailAndApplyReadATopic(t *testing.T) {
	t.Parallel()
	broker := kafkatest.Fake(t, kfake.SeedTopics(1, "quadfeed.changesets", "cut.changesets", "cut.cuts")).ListenAddrs()[0]
	client, err := kgo.NewClient(kgo.SeedBrokers(broker), kgo.DefaultProduceTopic("quadfeed.changesets"))
	testenv.Must(t, err)
	defer client.Close()
	const subject = "<http://musicbrainz.org/t1>"
	testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{
		Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte("application/rdf-patch")}},
		Value:   []byte("H subject " + subject + " .\nA " + subject + " <x:p> <_:b1> .\n"),
	}).FirstErr())
	const change, point = `{"subject":"<x:s>","removed":"","added":"<x:s> <x:p> <x:o> .\n","lsn":"","ts_ms":0}`, `{"cut":7,"lsn":"0/A","ts_ms":1500,"offsets":{"0":1}}`
	testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: "cut.changesets", Value: []byte(change)},
		&kgo.Record{Topic: "cut.cuts", Value: []byte(point)}).FirstErr())
	mapping, store := filepath.Join(t.TempDir(), "mapping.ttl"), storetest.Oxigraph(t)
	testenv.Must(t, os.WriteFile(mapping, []byte(musicbrainz.Mapping), 0o600))

	for _, c := range []struct {
		args           []string
		code           int
		stdout, stderr string
	}{
		{[]string{"tail", "--mapping", mapping}, 0, "+ mbz:t1 <x:p> _:b1\n", ""},
		{[]string{"tail", "--json"}, 0, `{"subject":"` + subject + `","removed":"","added":"` + subject + ` <x:p> _:b1 .\n","lsn":"","ts_ms":0}` + "\n", ""},
		{[]string{"tail", "--name", "cut"}, 0, "+ <x:s> <x:p> <x:o>\n# cut 7 at 0/A, 1970-01-01T00:00:01.5Z\n", ""},
		{[]string{"tail", "--name", "cut", "--json"}, 0, change + "\n", ""},
		{[]string{"tail", "--name", "cut", "--json", "--show-cuts"}, 0, change + "\n" + point + "\n", ""},
		{[]string{"apply", "--sparql", store.UpdateURL + "/unusual", "--adopt"}, 2, "", "--sparql-query"},
		{[]string{"tail", "--name", "other"}, 1, "", "there is no topic other.changesets"},
		{[]string{"apply"}, 2, "", "either --sparql or --patch"},
		{[]string{"apply", "--sparql", "localhost:7878"}, 2, "", "http://host:port/path"},
		{[]string{"apply", "--sparql", store.UpdateURL, "--target-graph", "no iri"}, 2, "", `"no iri"`},
		{[]string{"apply", "--sparql", store.UpdateURL, "--offsets", mapping}, 1, "", "is no offsets file"},
		{[]string{"apply", "--sparql", store.QueryURL}, 1, "", "the store answered 415"},
		{[]string{"apply", "--sparql", store.UpdateURL, "--target-graph", "x:g", "--skolem-base", "x:genid/"}, 0, "", ""},
	} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), append(c.args, "--brokers", broker, "--until-end"), &stdout, &stderr)
		if code != c.code || stdout.String() != c.stdout || !strings.Contains(stderr.String(), c.stderr) {
			t.Errorf("%v: exit %d, want %d\nstdout: %s\nstderr: %s", c.args, code, c.code, &stdout, &stderr)
		}
	}
	if got, want := fmt.Sprint(store.Quads(t)), "["+subject+" <x:p> <x:genid/b1> <x:g> .]"; got != want {
		t.Errorf("the store has %s, want %s", got, want)
	}
}
