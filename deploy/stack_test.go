//go:build unix

package deploy

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// command is docker compose run SERVICE ARGS, or the service's own command if there are no args.
func (s *stack) command(service string, args ...string) *exec.Cmd {
	if args == nil {
		args = slices.Clone(s.services[service].Command)
	}
	for i := range args {
		args[i] = s.here(args[i])
	}
	cmd := quadfeed(s.t, args...)
	settings := s.here(read(s.t, s.mounted(service, *s.services[service].Environment["QUADFEED_CONFIG"])))
	for _, volume := range s.services[service].Volumes {
		settings = strings.ReplaceAll(settings, volume.Target, volume.Source)
	}
	file := filepath.Join(cmd.Dir, "settings.yaml")
	testenv.Must(s.t, os.WriteFile(file, []byte(settings), 0o600))
	cmd.Env = append(s.env(service), "QUADFEED_CONFIG="+file, "QUADFEED_STATE_DIR="+cmd.Dir)
	return cmd
}

func (s *stack) run(args ...string) string {
	s.t.Helper()
	return stdout(s.t, s.command("worker", args...))
}

// register makes the request that the service of that name makes with curl.
func (s *stack) register() {
	t, args := s.t, s.services["register"].Command
	after := func(flag string) string { return args[slices.Index(args, flag)+1] }
	var config, printed map[string]string
	testenv.Must(t, json.Unmarshal([]byte(read(t, s.mounted("register", strings.TrimPrefix(after("--data-binary"), "@")))), &config))
	config["database.hostname"], config["database.port"], _ = net.SplitHostPort(s.here(config["database.hostname"] + ":" + config["database.port"]))
	testenv.Must(t, json.Unmarshal([]byte(s.run("connector", "--primary", "postgres://debezium@primary:5432/music")), &printed))
	if !maps.Equal(config, printed) {
		t.Errorf("connector.json is\n%v\nbut quadfeed connector prints\n%v", config, printed)
	}
	body, err := json.Marshal(config)
	testenv.Must(t, err)
	testenv.Eventually(t, func() error {
		_, err := fetch(after("--request"), s.here(args[len(args)-1]), string(body), strings.Split(after("--header"), ": ")...)
		return err
	})
}

// changes waits until all is published, and lists every quad of every changeset so far.
func (s *stack) changes() (lines []string) {
	s.run("wait", "--timeout", testenv.Patience.String())
	for record := range strings.Lines(s.run("tail", "--until-end", "--json")) {
		for field, sign := range map[string]string{"removed": "- ", "added": "+ "} {
			for quad := range strings.Lines(gjson.Get(record, field).Str) {
				lines = append(lines, sign+strings.TrimSpace(quad))
			}
		}
	}
	return lines
}

func (s *stack) awaitStore() {
	sorted := func(nquads string) (lines []string) {
		quads, err := rdf.ParseNQuads(nquads)
		testenv.Must(s.t, err)
		for _, q := range quads {
			lines = append(lines, q.String())
		}
		return slices.Sorted(slices.Values(lines))
	}
	view := sorted(s.run("materialize"))
	testenv.Eventually(s.t, func() error {
		held, err := fetch("GET", s.here("http://fuseki:3030/music/data"), "", "Accept", "application/n-quads")
		if err == nil && (len(view) != 43 || !slices.Equal(sorted(held), view)) {
			return fmt.Errorf("Fuseki holds\n%s\nand the view is\n%s", held, strings.Join(view, "\n"))
		}
		return err
	})
}

func TestStack(t *testing.T) {
	s := &stack{t: t, services: loadCompose(t)}
	s.startReplica(s.startPrimary())
	s.startKafka()
	s.startConnect()
	s.register()

	var workers []running
	addresses := testenv.FreeAddrs(t, 2)
	for _, address := range addresses { // --scale worker=2
		cmd := s.command("worker")
		cmd.Env = append(cmd.Env, "QUADFEED_HTTP="+address)
		workers = append(workers, launch(t, cmd))
	}
	s.startFuseki()
	for _, address := range addresses {
		scaled := &stack{t: t, services: s.services, moves: []string{"127.0.0.1:8080", address}}
		testenv.Eventually(t, func() error { return scaled.healthy("worker")(t.Context()) })
	}
	applier := launch(t, s.command("applier"))
	firstLoad := s.changes()
	s.awaitStore()

	s.psql("-c", musicbrainz.Update)
	all := s.changes()
	got := slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(firstLoad, line) })
	const mbz, made, title = "<http://musicbrainz.org/", "> <http://xmlns.com/foaf/0.1/made> ", "> <http://purl.org/dc/elements/1.1/title> "
	want := []string{
		"+ " + mbz + "ga1" + made + mbz + "t1> " + mbz + "ga> .",
		"+ " + mbz + "t1" + title + `"This Girl (feat. Cookin' On 3 B.)" ` + mbz + "gt> .",
		"- " + mbz + "ga3" + made + mbz + "t1> " + mbz + "ga> .",
		"- " + mbz + "t1" + title + `"This Girl" ` + mbz + "gt> .",
	}
	if slices.Sort(got); !slices.Equal(got, want) || len(all) != len(firstLoad)+4 {
		t.Errorf("after %d quads, the worked example gives %d:\n%s", len(firstLoad), len(all)-len(firstLoad), strings.Join(got, "\n"))
	}
	s.awaitStore()

	s.run("verify")
	s.run("check", "--connect", "http://connect:8083")
	testenv.Eventually(t, func() error {
		status := gjson.Get(s.run("status", "--json"), "[live,rules,event_backlog,mark_backlog,sweep,rejects,slot.active,workers.#.partitions.#]").Raw
		if status != "[true,24,0,0,null,0,true,[4,4]]" {
			return fmt.Errorf("the status is %s", status)
		}
		return nil
	})
	var metrics string
	for _, address := range addresses {
		text, err := fetch("GET", "http://"+address+"/metrics", "")
		testenv.Must(t, err)
		metrics += text
	}
	checkMetricNames(t, metrics)

	// The settings and the mapping for Kubernetes load too.
	kubernetes, err := filepath.Abs("kubernetes")
	testenv.Must(t, err)
	s.run("explain", "--config", filepath.Join(kubernetes, "quadfeed.yaml"), "--mapping", filepath.Join(kubernetes, "mapping.ttl"), "--database", s.owner)

	for _, process := range append(workers, applier) {
		if code := process.stop(t, syscall.SIGTERM); code != 0 {
			t.Errorf("%v exits with %d when it is stopped", process.Args[1:], code)
		}
	}
}
