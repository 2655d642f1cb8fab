package sink

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/icholy/digest"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Store is an endpoint of a graph store, and the way that the view is kept there.
type Store struct {
	URL   string
	Patch bool // the endpoint takes RDF Patch, not SPARQL
	Auth  Auth
	Terms Terms
}

// Auth holds a user and password, or a bearer token, or nothing. A user and
// password may also stand in the URL.
type Auth struct {
	User, Password string
	Digest         bool // send them by HTTP Digest, not Basic
	Token          string
}

// Terms say how the view's quads are rewritten for a store.
type Terms struct {
	// Graph, if set, takes the quads of the default graph.
	Graph string
	// SkolemBase, if set, turns a blank node into this IRI plus its label.
	// For SPARQL, which cannot do without, changeset.DefaultSkolemBase stands in.
	SkolemBase string
}

// Check says what is wrong with the IRIs, if anything.
func (t Terms) Check() error {
	for _, iri := range []string{t.Graph, t.SkolemBase} {
		if iri == "" {
			continue
		}
		if err := rdf.CheckIRI([]byte(iri)); err != nil {
			return fmt.Errorf("%q: %w", iri, err)
		}
	}
	return nil
}

// Rewrite returns a quad of the view as the store holds it.
func (t Terms) Rewrite(q rdf.Quad) rdf.Quad {
	if t.Graph != "" && q.Graph.Kind == 0 {
		q.Graph = rdf.Term{Kind: rdf.IRI, Value: t.Graph}
	}
	if t.SkolemBase != "" {
		q = changeset.Skolemize(q, t.SkolemBase)
	}
	return q
}

// Check says what is wrong with the settings, if anything. It makes no request.
func (s Store) Check() error {
	_, err := s.endpoint()
	return err
}

// endpoint makes requests of a store.
type endpoint struct {
	url    string // with no user or password
	name   string // for messages: with no query either, which may hold a token
	auth   Auth
	client *http.Client
}

func (s Store) endpoint() (*endpoint, error) {
	u, err := url.Parse(s.URL) // its error would repeat the password
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the store's URL must be of the form http://host:port/path, or https")
	}
	e := &endpoint{auth: s.Auth, client: &http.Client{
		// After a redirect the POST becomes a GET, whose success would mean nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	password, _ := u.User.Password()
	e.auth.User, e.auth.Password = cmp.Or(s.Auth.User, u.User.Username()), cmp.Or(s.Auth.Password, password)
	switch {
	case e.auth.Token != "" && e.auth.User != "":
		return nil, errors.New("give the store a user or a token, not both")
	case e.auth.User == "" && (e.auth.Digest || e.auth.Password != ""):
		return nil, errors.New("the store's password and digest authentication need a user")
	case strings.ContainsFunc(e.auth.Token, unicode.IsControl):
		return nil, errors.New("the store's token holds a control character")
	case e.auth.Digest:
		e.client.Transport = &digest.Transport{Username: e.auth.User, Password: e.auth.Password}
	}
	u.User = nil
	e.url, e.name = u.String(), u.Scheme+"://"+u.Host+u.EscapedPath()
	return e, s.Terms.Check()
}

// Answer is a store's reply to a request that it did not carry out.
type Answer struct {
	Status int
	Text   string // the start of the body, on one line
}

func (a *Answer) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("the store answered %d %s: %s", a.Status, http.StatusText(a.Status), a.Text), ": ")
}

// post returns the body of a successful reply. Any other reply is an *Answer.
func (e *endpoint) post(ctx context.Context, contentType, accept string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("Accept", accept)
	if e.auth.Token != "" {
		request.Header.Set("Authorization", "Bearer "+e.auth.Token)
	} else if e.auth.User != "" && !e.auth.Digest {
		request.SetBasicAuth(e.auth.User, e.auth.Password)
	}
	response, err := e.client.Do(request)
	if err != nil {
		return nil, cmp.Or(errors.Unwrap(err), err) // without the URL
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 500))
	if response.StatusCode/100 == 3 {
		text = []byte("redirects are not followed, so give the URL that it points to")
	}
	return nil, &Answer{response.StatusCode, changeset.Harmless(strings.Join(strings.Fields(string(text)), " "))}
}
