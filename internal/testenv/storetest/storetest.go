// Package storetest gives a test a real graph store on loopback, Apache Jena Fuseki,
// Oxigraph, RDF4J or Virtuoso, and Python with parsers that are not ours.
package storetest

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

var pythonPackages = []string{"oxigraph==0.5.13", "rdflib==7.6.0", "fastavro==1.14.0", "confluent-kafka==2.16.2"}

// Python returns an interpreter that has rdflib, fastavro and confluent-kafka.
func Python(t testing.TB) string {
	t.Helper()
	return filepath.Join(testenv.Cached(t, "python", pythonPackages, func(dir string) {
		testenv.Run(t, exec.Command(testenv.Tool(t, "python3"), "-m", "venv", dir))
		testenv.Run(t, exec.Command(filepath.Join(dir, "bin", "pip"), append([]string{"install", "--quiet"}, pythonPackages...)...))
	}), "bin", "python")
}

// Store is an empty store of the test's own. Its data outlasts a restart.
type Store struct {
	QueryURL, UpdateURL string
	PatchURL            string // Fuseki only
	// DataURL gives and takes all quads, by the Graph Store Protocol.
	DataURL string

	*testenv.Process
}

// Oxigraph starts Oxigraph's server.
func Oxigraph(t testing.TB) *Store {
	t.Helper()
	addr := testenv.FreeAddrs(t, 1)[0]
	s := &Store{QueryURL: "http://" + addr + "/query", UpdateURL: "http://" + addr + "/update", DataURL: "http://" + addr + "/store"}
	server := exec.Command(filepath.Join(filepath.Dir(Python(t)), "oxigraph"), "serve", "--location", "data", "--bind", addr)
	s.Process = testenv.NewProcess(t, testenv.AfterTest(t), server, s.ready)
	s.Start(t)
	return s
}

const fusekiConfig = `PREFIX fuseki: <http://jena.apache.org/fuseki#>
PREFIX tdb2: <http://jena.apache.org/2016/tdb#>
[] a fuseki:Service ;
	fuseki:name "ds" ;
	fuseki:endpoint
		[ fuseki:name "query" ; fuseki:operation fuseki:query ],
		[ fuseki:name "update" ; fuseki:operation fuseki:update ],
		[ fuseki:name "patch" ; fuseki:operation fuseki:patch ],
		[ fuseki:name "data" ; fuseki:operation fuseki:gsp-rw ] ;
	fuseki:dataset [ a tdb2:DatasetTDB2 ; tdb2:location "data" ] .
`

// Fuseki starts Fuseki on TDB2, with any further arguments of its command line.
func Fuseki(t testing.TB, args ...string) *Store {
	t.Helper()
	return FusekiWith(t, nil, args...)
}

// FusekiWith is Fuseki with flags for its JVM.
func FusekiWith(t testing.TB, flags []string, args ...string) *Store {
	t.Helper()
	addr := testenv.FreeAddrs(t, 1)[0]
	_, port, _ := net.SplitHostPort(addr)
	base := "http://" + addr + "/ds/"
	s := &Store{QueryURL: base + "query", UpdateURL: base + "update", PatchURL: base + "patch", DataURL: base + "data"}
	java := jvm.New(t, flags, jvm.Jars(t, "org.apache.jena:jena-fuseki-main:5.6.0", "org.apache.logging.log4j:log4j-slf4j2-impl:2.25.2", "org.apache.logging.log4j:log4j-core:2.25.2"))
	server := java.Command(append([]string{"org.apache.jena.fuseki.main.cmds.FusekiMainCmd",
		"--localhost", "--port", port, "--config", "config.ttl"}, args...)...)
	s.Process = testenv.NewProcess(t, testenv.AfterTest(t), server, s.ready)
	testenv.Must(t, os.WriteFile(s.Dir.Join("config.ttl"), []byte(fusekiConfig), 0o600))
	s.Start(t)
	return s
}

func (s *Store) ready(ctx context.Context) error {
	status, answer, err := call(ctx, http.MethodPost, s.QueryURL, "application/sparql-query", "*/*", "ASK {}")
	if err == nil && status != http.StatusOK && status != http.StatusUnauthorized {
		return fmt.Errorf("status %d: %s", status, answer)
	}
	return err
}

// Post sends the store a body, which it must accept.
func (s *Store) Post(t testing.TB, url, contentType, body string) {
	t.Helper()
	if status, answer, err := call(context.Background(), http.MethodPost, url, contentType, "*/*", body); err != nil || status >= 300 {
		t.Fatalf("status %d, error %v: %s\nfor: %.2000s", status, err, answer, body)
	}
}

// Update runs a SPARQL update.
func (s *Store) Update(t testing.TB, update string) {
	t.Helper()
	s.Post(t, s.UpdateURL, "application/sparql-update", update)
}

// Quads returns all that the store holds, as the store itself exports it.
func (s *Store) Quads(t testing.TB) []rdf.Quad {
	t.Helper()
	status, answer, err := call(context.Background(), http.MethodGet, s.DataURL, "", "application/n-quads", "")
	if err != nil || status != http.StatusOK {
		t.Fatalf("status %d, error %v: %s", status, err, answer)
	}
	quads, err := rdf.ParseNQuads(answer)
	testenv.Must(t, err)
	return quads
}

func call(ctx context.Context, method, url, contentType, accept, body string) (status int, answer string, err error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	request.Header.Set("Accept", accept)
	request.Close = true // a kept connection would break at a restart
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}
