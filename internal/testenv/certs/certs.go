// Package certs makes certificates for tests of TLS.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Pair is a certificate and its key in PEM, both in memory and in files.
type Pair struct {
	Cert, Key         []byte
	CertFile, KeyFile string

	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// Set is an authority, and what it has signed.
type Set struct {
	CA     Pair
	Server Pair // for 127.0.0.1 and localhost
	Client Pair // for CN=client
}

// New makes a set that shares nothing with any other.
func New(t testing.TB) *Set {
	t.Helper()
	ca := issue(t, "authority", nil)
	return &Set{ca, issue(t, "server", &ca), issue(t, "client", &ca)}
}

// ClientConfig trusts the authority and, for mutual TLS, shows the client's certificate.
func (s *Set) ClientConfig(mutual bool) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(s.CA.cert)
	if mutual {
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{s.Client.cert.Raw}, PrivateKey: s.Client.key}}
	}
	return config
}

func issue(t testing.TB, name string, ca *Pair) Pair {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testenv.Must(t, err)
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(48 * time.Hour),
		IsCA: ca == nil, BasicConstraintsValid: true,
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	if ca == nil {
		template.KeyUsage = x509.KeyUsageCertSign
		ca = &Pair{cert: template, key: key}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, ca.cert, key.Public(), ca.key)
	testenv.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	testenv.Must(t, err)
	dir := t.TempDir()
	p := Pair{
		Cert:     pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		Key:      pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
		CertFile: filepath.Join(dir, name+".crt"), KeyFile: filepath.Join(dir, name+".key"),
		key: key,
	}
	p.cert, err = x509.ParseCertificate(certDER)
	testenv.Must(t, err)
	testenv.Must(t, os.WriteFile(p.CertFile, p.Cert, 0o600))
	testenv.Must(t, os.WriteFile(p.KeyFile, p.Key, 0o600))
	return p
}
