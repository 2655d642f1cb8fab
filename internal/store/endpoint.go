package store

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
)

// auth holds a user and password, or a bearer token, or nothing.
type auth struct {
	User, Password string
	Digest         bool
	Token          string
}

// endpoint makes requests of a store.
type endpoint struct {
	url    string // with no user or password
	name   string // for messages: with no query either, which may hold a token
	auth   auth
	client *http.Client
}

func (s Settings) endpoint(address string) (*endpoint, error) {
	u, err := url.Parse(address) // its error would repeat the password
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the store's URL must be of the form http://host:port/path, or https")
	}
	e := &endpoint{auth: auth{Digest: s.Digest, Token: s.Token}, client: &http.Client{
		// After a redirect the POST becomes a GET, whose success would mean nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	password, _ := u.User.Password()
	e.auth.User, e.auth.Password = cmp.Or(s.User, u.User.Username()), cmp.Or(s.Password, password)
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
	return e, s.terms().Check()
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
	if isTruncated(response.Header) {
		return nil, errors.Join(errTruncated, response.Body.Close())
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
