package storetest

import (
	"bytes"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// InFront returns the URL of a proxy for target. It passes on the requests for
// which admit returns true, in order, and even if their sender has died.
func InFront(t *testing.T, target string, admit func(w http.ResponseWriter, r *http.Request, body string) bool) string {
	u, err := url.Parse(target)
	testenv.Must(t, err)
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: u.Scheme, Host: u.Host})
	forward.ErrorLog = log.New(t.Output(), "", 0)
	var oneAtATime sync.Mutex
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if admit(w, r, string(body)) {
			oneAtATime.Lock()
			defer oneAtATime.Unlock()
			forward.ServeHTTP(w, r.WithContext(t.Context()))
		}
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL + u.Path
}
