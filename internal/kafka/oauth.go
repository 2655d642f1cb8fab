package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// OAuth gets the tokens for SASL OAUTHBEARER, by OAuth 2's client credentials grant.
type OAuth struct {
	TokenURL, ClientID, Secret string
	Scopes                     []string
	// Extensions go to the broker with each token.
	Extensions map[string]string
	// TLS is for the token endpoint, and nil for the default.
	TLS *tls.Config
}

// ErrNoToken marks a failure of the token endpoint.
var ErrNoToken = errors.New("no token")

// Mechanism returns the mechanism. All clients that use it share its tokens.
func (o OAuth) Mechanism() (sasl.Mechanism, error) {
	if u, err := url.Parse(o.TokenURL); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" || u.User != nil {
		return nil, errors.New("give the token endpoint as https://host/path, with no user or password in it")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = o.TLS
	t := &tokens{
		grant: &clientcredentials.Config{TokenURL: o.TokenURL, ClientID: o.ClientID, ClientSecret: o.Secret, Scopes: o.Scopes},
		// A redirect would take the secret elsewhere.
		http: &http.Client{Transport: transport, Timeout: 10 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
	return oauth.Oauth(func(ctx context.Context) (oauth.Auth, error) {
		token, err := t.get(ctx)
		return oauth.Auth{Token: token, Extensions: o.Extensions}, err
	}), nil
}

// tokens keeps a token for half its life, since a broker ends a session when its token does.
type tokens struct {
	grant *clientcredentials.Config
	http  *http.Client

	mu            sync.Mutex
	token         string
	renew, expiry time.Time
}

func (t *tokens) get(ctx context.Context) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Now().Before(t.renew) {
		return t.token, nil
	}
	token, err := t.grant.Token(context.WithValue(ctx, oauth2.HTTPClient, t.http))
	switch {
	case err == nil:
		if t.token, t.expiry = token.AccessToken, token.Expiry; t.expiry.IsZero() {
			t.expiry = time.Now().Add(time.Minute)
		}
	case time.Now().After(t.expiry):
		// The answer's body is left out, as it may quote the request.
		if refused, is := errors.AsType[*oauth2.RetrieveError](err); is {
			err = fmt.Errorf("%s %.40s", refused.Response.Status, refused.ErrorCode)
		}
		return "", fmt.Errorf("%w from the token endpoint: %w", ErrNoToken, err)
	}
	t.renew = time.Now().Add(time.Until(t.expiry) / 2)
	return t.token, nil
}
