package connector_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
)

// mockRegistry stands in for a registry's server: it keeps what Apicurio's
// converter registers, and serves it through Apicurio's API and Confluent's.
type mockRegistry struct {
	*httptest.Server
	mu        sync.Mutex
	artifacts []artifact
}

// artifact has its index plus 1 as its global id and version, and plus 2 as its
// content id, so that most numbers are both kinds of id, of different schemas.
type artifact struct {
	Content    string
	References []map[string]any
}

func newMockRegistry(t *testing.T) *mockRegistry {
	m := &mockRegistry{}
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
	mux.HandleFunc("GET /schemas/ids/{id}", confluent)
	mux.HandleFunc("GET /subjects/{subject}/versions/{id}", confluent)
	m.Server = httptest.NewServer(mux)
	t.Cleanup(m.Close)
	return m
}

func (m *mockRegistry) create(w http.ResponseWriter, r *http.Request) {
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

func (m *mockRegistry) serve(offset int, view func(artifact) any) http.HandlerFunc {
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
