//go:build unix

package deploy

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// loadCompose reads the file as docker compose does, with no variable set.
func loadCompose(t *testing.T) types.Services {
	options, err := cli.NewProjectOptions([]string{"../docker-compose.yml"})
	testenv.Must(t, err)
	project, err := options.LoadProject(t.Context())
	testenv.Must(t, err)
	return project.Services
}

var pinned = regexp.MustCompile(`:\d+\.\d+`)

func TestComposeFile(t *testing.T) {
	services := loadCompose(t)
	for name, service := range services {
		if service.Build != nil {
			checkDockerfile(t, filepath.Join(service.Build.Context, service.Build.Dockerfile))
		} else if !pinned.MatchString(service.Image) {
			t.Errorf("%s: image %q is not pinned", name, service.Image)
		}
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %d on %q", name, port.Target, port.HostIP)
			}
		}
		for _, volume := range service.Volumes {
			if _, err := os.Stat(volume.Source); volume.Type == types.VolumeTypeBind && (err != nil || !volume.ReadOnly) {
				t.Errorf("%s: %s must exist and be read-only: %v", name, volume.Source, err)
			}
		}
		for other, dependency := range service.DependsOn {
			if dependency.Condition == types.ServiceConditionHealthy && services[other].HealthCheck == nil {
				t.Errorf("%s waits for the health of %s, which has no check", name, other)
			}
		}
	}
	for _, name := range []string{"worker", "applier"} {
		service := services[name]
		fixedPort := slices.ContainsFunc(service.Ports, func(port types.ServicePortConfig) bool { return port.Published != "" })
		sharedState := slices.ContainsFunc(service.Volumes, func(volume types.ServiceVolumeConfig) bool { return !volume.ReadOnly })
		if service.ContainerName != "" || fixedPort || sharedState {
			t.Errorf("%s cannot be scaled", name)
		}
	}
}

func checkDockerfile(t *testing.T, file string) {
	text := read(t, file)
	stages := regexp.MustCompile(`(?m)^FROM .*`).FindAllString(text, -1)
	if len(stages) < 2 || slices.ContainsFunc(stages, func(from string) bool { return !pinned.MatchString(from) }) {
		t.Errorf("%s must build in stages, from pinned images: %q", file, stages)
	}
	if !regexp.MustCompile(`(?m)^USER [1-9]`).MatchString(text[strings.LastIndex(text, "\nFROM "):]) {
		t.Errorf("%s runs as root", file)
	}
}

// yamlDocuments reads each document of a file as JSON.
func yamlDocuments(t *testing.T, file string) (documents []gjson.Result) {
	for decoder := yaml.NewDecoder(strings.NewReader(read(t, file))); ; {
		var document any
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return documents
		}
		testenv.Must(t, err)
		text, err := json.Marshal(document)
		testenv.Must(t, err)
		documents = append(documents, gjson.ParseBytes(text))
	}
}

func TestKubernetesManifestsFitTogether(t *testing.T) {
	documents, settings := yamlDocuments(t, "kubernetes/workers.yaml"), yamlDocuments(t, "kubernetes/quadfeed.yaml")[0]
	pod := documents[0].Get("spec.template")
	for _, document := range documents {
		selector := document.Get("[spec.selector.matchLabels,spec.podSelector.matchLabels,spec.selector]|0")
		if selector.Raw != pod.Get("metadata.labels").Raw {
			t.Errorf("the %s selects %s", document.Get("kind"), selector.Raw)
		}
	}
	worker := pod.Get("spec.containers.0")
	if want := "0.0.0.0:" + worker.Get("ports.0.containerPort").Raw; settings.Get("http").Str != want {
		t.Errorf("probes go to %s, and the worker listens on %s", want, settings.Get("http"))
	}
	mount := func(name string) string { return worker.Get(`volumeMounts.#(name=="` + name + `").mountPath`).Str }
	generated := yamlDocuments(t, "kubernetes/kustomization.yaml")[0].Get("configMapGenerator.0.files")
	for _, file := range []string{worker.Get("args.2").Str, settings.Get("mapping").Str} {
		if path.Dir(file) != mount("config") || !generated.Get(`#(=="`+path.Base(file)+`")`).Exists() {
			t.Errorf("%s is not in the ConfigMap", file)
		}
	}
	for _, key := range []string{"database-file", "primary-file"} {
		if path.Dir(settings.Get(key).Str) != mount("secret") {
			t.Errorf("%s is not in the Secret", key)
		}
	}
	if worker.Get("args.4").Str != mount("state") {
		t.Error("the state directory is not the volume")
	}
}

// checkMetricNames compares a worker's metrics with the alert rules, the dashboard and the manual.
func checkMetricNames(t *testing.T, exposition string) {
	rules := yamlDocuments(t, "monitoring/alerts.yml")[0].Get("groups.#.rules.#.expr|@flatten").Array()
	panels := gjson.Get(read(t, "monitoring/dashboard.json"), "panels.#.targets.#.expr|@flatten").Array()
	if len(rules) == 0 || len(panels) == 0 {
		t.Fatalf("found %d rules and %d queries", len(rules), len(panels))
	}
	// Once these are gone, a word with an underscore is a metric, or a function if a bracket follows.
	notMetrics, word := regexp.MustCompile(`\{[^}]*\}|\[[^\]]*\]|\w+\(`), regexp.MustCompile(`[a-z]+_\w+`)
	for _, expr := range append(rules, panels...) {
		for _, name := range word.FindAllString(notMetrics.ReplaceAllString(expr.Str, " "), -1) {
			if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(exposition) {
				t.Errorf("there is no metric %s, which this needs: %s", name, expr)
			}
		}
	}
	manual := read(t, "../docs/monitoring.md")
	for _, family := range regexp.MustCompile(`# TYPE (quadfeed_\w+)`).FindAllStringSubmatch(exposition, -1) {
		if !strings.Contains(manual, "`"+family[1]) {
			t.Errorf("the manual lacks %s", family[1])
		}
	}
}
