package registry_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/topology/internal/registry"
)

const (
	v2, v3 = "/apis/registry/v2", "/apis/registry/v3"
	guid   = "0f8fad5b-d9cb-469f-a165-70867728950e"
)

var answers = map[string]string{
	"GET /schemas/ids/1":                                           `{"schema": "outer", "references": [{"name": "Inner", "subject": "in", "version": 2}]}`,
	"GET /subjects/in/versions/2":                                  `{"schema": "inner"}`,
	"GET /schemas/guids/" + guid:                                   `{"schema": "by guid"}`,
	"POST /subjects/a%2Fb-value/versions":                          `{"id": 1}`,
	"POST /apis/ccompat/v7/subjects/s/versions":                    `{"id": 9}`,
	"GET " + v2 + "/ids/globalIds/1":                               "global",
	"GET " + v2 + "/ids/globalIds/1/references":                    "[]",
	"GET " + v2 + "/ids/contentIds/1":                              "content",
	"GET " + v2 + "/ids/contentIds/1/references":                   "[]",
	"GET " + v3 + "/ids/contentIds/1":                              "outer",
	"GET " + v3 + "/ids/contentIds/1/references":                   `[{"groupId": null, "artifactId": "a", "version": "1"}]`,
	"GET " + v3 + "/groups/default/artifacts/a/versions/1/content": "inner",
	// A cycle must end.
	"GET " + v3 + "/groups/default/artifacts/a/versions/1/references": `[{"groupId": null, "artifactId": "a", "version": "1"}]`,
}

// serve starts a registry with TLS and a password, and returns the configuration that reaches it.
func serve(t *testing.T) registry.Config {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, found := answers[r.Method+" "+r.URL.EscapedPath()]
		status := http.StatusNotFound
		switch user, password, _ := r.BasicAuth(); {
		case user != "me" || password != "letmein":
			status, body = http.StatusUnauthorized, "no"
		case found:
			status = http.StatusOK
		case strings.HasPrefix(r.URL.Path, "/schemas/ids/"):
			body = `{"error_code": 40403}`
		case strings.HasPrefix(r.URL.Path, "/apis/registry/"):
			body = `{"name": "ArtifactNotFoundException"}`
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return registry.Config{URL: server.URL, User: "me", Password: "letmein", TLS: &tls.Config{RootCAs: roots}}
}

func open(t *testing.T, config registry.Config, path string) *registry.Client {
	config.URL += path
	client, err := registry.New(config)
	testenv.Must(t, err)
	return client
}

func TestSchemas(t *testing.T) {
	config := serve(t)
	for _, c := range []struct {
		path  string
		kind  debezium.IDKind
		value string
		// want has each schema after its references.
		want [][]string
	}{
		{"/", debezium.PayloadID, "1", [][]string{{"inner", "outer"}}},
		{"", debezium.GUID, guid, [][]string{{"by guid"}}},
		{"", debezium.PayloadID, "2", nil},
		{"", debezium.PayloadID, "4000000000", nil},
		{v2, debezium.GlobalID, "1", [][]string{{"global"}}},
		{v2, debezium.PayloadID, "1", [][]string{{"global"}, {"content"}}},
		{v2 + "?use-id=contentId", debezium.PayloadID, "1", [][]string{{"content"}}},
		{v2, debezium.PayloadID, "2", nil},
		{v3, debezium.PayloadID, "1", [][]string{{"inner", "outer"}}},
	} {
		schemas, err := open(t, config, c.path).Schemas(t.Context(), debezium.SchemaID{Kind: c.kind, Value: c.value})
		var got [][]string
		for _, s := range schemas {
			got = append(got, append(s.References, s.Text))
		}
		if !reflect.DeepEqual(got, c.want) || errors.Is(err, debezium.ErrNoSchema) != (c.want == nil) {
			t.Errorf("%s %s at %q: got %q, %v", c.kind, c.value, c.path, got, err)
		}
	}
}

func TestRegister(t *testing.T) {
	config := serve(t)
	client := open(t, config, "")
	id, err := client.Register(t.Context(), "a/b-value", `"string"`)
	testenv.Must(t, err)
	if text, err := client.SchemaByID(t.Context(), id); text != "outer" {
		t.Errorf("id %d gave %q, %v", id, text, err)
	}
	inURL := registry.Config{URL: strings.Replace(config.URL, "://", "://me:letmein@", 1), TLS: config.TLS}
	if id, err := open(t, inURL, v3).Register(t.Context(), "s", `"string"`); id != 9 {
		t.Errorf("Apicurio gave %d, %v", id, err)
	}
}

// None of these may pass for a missing schema, which would reject good events.
func TestFaults(t *testing.T) {
	good := serve(t)
	for _, c := range []struct {
		want   string
		config registry.Config
	}{
		{"check the user and password", registry.Config{URL: good.URL, User: "me", Password: "hunter2", TLS: good.TLS}},
		{"certificate", registry.Config{URL: good.URL, User: "me", Password: "hunter2"}},
		{"check the URL", registry.Config{URL: good.URL + "/wrong", User: "me", Password: "letmein", TLS: good.TLS}},
		{"refused", registry.Config{URL: "http://me:hunter2@" + testenv.FreeAddrs(t, 1)[0]}},
	} {
		for _, path := range []string{"", v3} {
			_, err := open(t, c.config, path).Schemas(t.Context(), debezium.SchemaID{Kind: debezium.PayloadID, Value: "1"})
			if err == nil || errors.Is(err, debezium.ErrNoSchema) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("at %q: got %v, want %q", path, err, c.want)
			}
		}
	}
	for _, url := range []string{"", "me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1:x", "http://me:1/hunter2@127.0.0.1", "http://127.0.0.1?use-id=x"} {
		if _, err := registry.New(registry.Config{URL: url}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", url, err)
		}
	}
}
