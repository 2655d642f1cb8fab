// Package registrytest serves a schema registry for Apicurio's Avro converter to write to.
package registrytest

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

// Registry stands in for a registry's server: it keeps what Apicurio's
// converter registers, and serves it through Apicurio's API and Confluent's.
type Registry struct {
	*httptest.Server
	mu        sync.Mutex
	artifacts []artifact
}

// Confluent's API is served under GuardedPath too, for this user alone.
const (
	GuardedPath = "/guarded"
	User        = "reader"
	Password    = "s3cret-of-the-registry"
)

// ConverterDir returns the plugin directory of Apicurio's converter.
func ConverterDir(t *testing.T) string {
	return jvm.Jars(t, "io.apicurio:apicurio-registry-utils-converter:2.6.13.Final")
}

// Avro returns a connector's settings for that converter, with more of its own as names and values.
func (m *Registry) Avro(more ...string) map[string]string {
	settings := map[string]string{
		"value.converter":                                 "io.apicurio.registry.utils.converter.AvroConverter",
		"value.converter.apicurio.registry.url":           m.URL + "/apis/registry/v2",
		"value.converter.apicurio.registry.auto-register": "true",
		"schema.name.adjustment.mode":                     "avro",
	}
	for i := 0; i < len(more); i += 2 {
		settings["value.converter.apicurio.registry."+more[i]] = more[i+1]
	}
	return settings
}

// artifact has its index plus 1 as its global id and version, and plus 2 as its
// content id, so that most numbers are both kinds of id, of different schemas.
type artifact struct {
	Content    string
	References []map[string]any
}

// New starts a registry that lasts until the test ends.
func New(t *testing.T) *Registry {
	m := &Registry{}
	mux := http.NewServeMux()
	const v2 = "/apis/registry/v2"
	mux.HandleFunc("POST "+v2+"/groups/{group}/artifacts", m.create)
	for path, offset := range map[string]int{
		"/ids/globalIds/{id}": 1, "/ids/contentIds/{id}": 2, "/groups/{group}/artifacts/{artifact}/versions/{id}": 1,
	} {
		mux.HandleFunc("GET "+v2+path, m.serve(offset, func(a artifact) any { return json.RawMessage(a.Content) }))
		mux.HandleFunc("GET "+v2+path+"/references", m.serve(offset, func(a artifact) any { return a.References }))
	}
	confluent := m.serve(1, func(a artifact) any {
		var references []any
		for _, r := range a.References {
			version, _ := strconv.Atoi(fmt.Sprint(r["version"]))
			references = append(references, map[string]any{"name": r["name"], "subject": r["artifactId"], "version": version})
		}
		return map[string]any{"schema": a.Content, "references": references}
	})
	for _, path := range []string{"/schemas/ids/{id}", "/subjects/{subject}/versions/{id}"} {
		mux.HandleFunc("GET "+path, confluent)
		mux.HandleFunc("GET "+GuardedPath+path, func(w http.ResponseWriter, r *http.Request) {
			if user, password, _ := r.BasicAuth(); user != User || password != Password {
				answer(w, http.StatusUnauthorized, map[string]any{"error_code": 401, "message": "Unauthorized"})
				return
			}
			confluent(w, r)
		})
	}
	m.Server = httptest.NewServer(mux)
	t.Cleanup(m.Close)
	return m
}

func (m *Registry) create(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	var a artifact
	if err == nil {
		err = json.Unmarshal(body, &a)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if a.Content == "" {
		a.Content = string(body)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.artifacts = append(m.artifacts, a)
	n := len(m.artifacts)
	answer(w, http.StatusOK, map[string]any{
		"id": r.Header.Get("X-Registry-ArtifactId"), "version": strconv.Itoa(n), "type": "AVRO", "globalId": n, "contentId": n + 1,
	})
}

func (m *Registry) serve(offset int, view func(artifact) any) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		m.mu.Lock()
		defer m.mu.Unlock()
		id, _ := strconv.Atoi(r.PathValue("id"))
		if id < offset || id-offset >= len(m.artifacts) {
			answer(w, http.StatusNotFound, map[string]any{"error_code": 40403, "name": "ArtifactNotFoundException"})
			return
		}
		answer(w, http.StatusOK, view(m.artifacts[id-offset]))
	}
}

func answer(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // The client reports a broken answer.
}
