package main

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

func TestAPortAloneMeansLoopback(t *testing.T) {
	for given, want := range map[string]string{
		"8080": "127.0.0.1:8080", ":8080": "127.0.0.1:8080", "0.0.0.0:80": "0.0.0.0:80", "[::1]:80": "[::1]:80",
		"localhost": "", "http://localhost:80": "", "65536": "", "localhost:": "",
	} {
		if got, err := listenAddress(given); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: got %q, %v", given, got, err)
		}
	}
}

func TestThePageOnLoopbackRefusesOtherNames(t *testing.T) {
	page, url, err := httpFlags{address: "0", hosts: []string{"proxy.example"}}.listen()
	testenv.Must(t, err)
	_, stop := monitor.Serve(monitor.Site(page), slog.New(slog.DiscardHandler))
	defer stop()
	for host, want := range map[string]int{"localhost": 200, "proxy.example": 200, "rebound.example": 403} {
		request, err := http.NewRequest("GET", url, nil)
		testenv.Must(t, err)
		request.Host = host
		response, err := http.DefaultClient.Do(request)
		testenv.Must(t, err)
		if testenv.Must(t, response.Body.Close()); response.StatusCode != want {
			t.Errorf("%s: got %s", host, response.Status)
		}
	}
	if _, _, err := (httpFlags{address: strings.Trim(url, "htp:/")}).listen(); err == nil || !strings.HasPrefix(err.Error(), "--http: listen") {
		t.Errorf("a port in use gives %v", err)
	}
}
