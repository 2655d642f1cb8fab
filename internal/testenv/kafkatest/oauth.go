package kafkatest

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/certs"
)

// Issuer is an OAuth token endpoint whose tokens a secured broker takes. Any client ID is a principal, and all have one secret.
type Issuer struct {
	URL, Secret string
	// Issued counts its tokens.
	Issued atomic.Int64

	key *rsa.PrivateKey
	// keys is the URL of the file from which the broker reads the public key.
	keys string
}

// Scope is what a client must ask the issuer for.
const Scope = "kafka"

// tokenLife is short, so that the sessions of a test outlast some tokens.
const tokenLife = 20 * time.Second

func newIssuer(t testing.TB, set *certs.Set) *Issuer {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testenv.Must(t, err)
	path := filepath.Join(t.TempDir(), "keys.json")
	testenv.Must(t, os.WriteFile(path, fmt.Appendf(nil, `{"keys":[{"kty":"RSA","kid":"1","alg":"RS256","e":"AQAB","n":%q}]}`, encode(key.N.Bytes())), 0o600))
	i := &Issuer{Secret: rand.Text(), key: key, keys: "file://" + path}
	pair, err := tls.X509KeyPair(set.Server.Cert, set.Server.Key)
	testenv.Must(t, err)
	server := httptest.NewUnstartedServer(i)
	server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{pair}}, slog.NewLogLogger(slog.DiscardHandler, 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	i.URL = server.URL + "/token"
	return i
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// ServeHTTP implements the client credentials grant.
func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	client, secret, _ := r.BasicAuth()
	if secret != i.Secret || r.PostFormValue("grant_type") != "client_credentials" || r.PostFormValue("scope") != Scope {
		w.WriteHeader(http.StatusUnauthorized)
		// Some endpoints quote the request.
		_, _ = fmt.Fprintf(w, `{"error":"invalid_client","error_description":%q}`, secret+r.PostForm.Encode())
		return
	}
	now := time.Now()
	signed := encode([]byte(`{"alg":"RS256","kid":"1"}`)) + "." +
		encode(fmt.Appendf(nil, `{"sub":%q,"iss":"tests","aud":"kafka","iat":%d,"exp":%d}`, client, now.Unix(), now.Add(tokenLife).Unix()))
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, i.key, crypto.SHA256, digest[:])
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	i.Issued.Add(1)
	_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%d}`, signed+"."+encode(signature), int(tokenLife.Seconds()))
}

func (i *Issuer) jvmFlag() string {
	return "-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=" + i.keys
}

// addProperties makes a listener check the tokens' signatures, and end each session with its token.
func (i *Issuer) addProperties(properties map[string]string, listener string) {
	const classes = "org.apache.kafka.common.security.oauthbearer."
	properties[listener+"oauthbearer.sasl.jaas.config"] = classes + "OAuthBearerLoginModule required;"
	properties[listener+"oauthbearer.sasl.server.callback.handler.class"] = classes + "OAuthBearerValidatorCallbackHandler"
	properties[listener+"oauthbearer.connections.max.reauth.ms"] = "3600000"
	properties["sasl.oauthbearer.jwks.endpoint.url"] = i.keys
	properties["sasl.oauthbearer.expected.issuer"] = "tests"
	properties["sasl.oauthbearer.expected.audience"] = "kafka"
}
