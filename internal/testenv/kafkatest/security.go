package kafkatest

import (
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/certs"
)

// Security describes a secured broker's further listeners.
//
// For ACLs too, set the properties authorizer.class.name to
// org.apache.kafka.metadata.authorizer.StandardAuthorizer and super.users to
// User:ANONYMOUS, which is who a client of Broker.Addr is.
type Security struct {
	TLSAddr     string
	MTLSAddr    string // needs Certs.Client
	SASLAddr    string // PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512, unencrypted
	SASLTLSAddr string // the same over TLS, and OAUTHBEARER

	User, Password string
	Certs          *certs.Set
	Issuer         *Issuer // has the servers' certificate
}

func newSecurity(t testing.TB, addrs []string) *Security {
	set := certs.New(t)
	return &Security{addrs[0], addrs[1], addrs[2], addrs[3], "quadfeed", rand.Text(), set, newIssuer(t, set)}
}

func (s *Security) listeners() string {
	return fmt.Sprintf(",TLS://%s,MTLS://%s,SASL://%s,SASLTLS://%s", s.TLSAddr, s.MTLSAddr, s.SASLAddr, s.SASLTLSAddr)
}

func (s *Security) formatArgs() []string {
	user := fmt.Sprintf("=[name=%s,password=%s]", s.User, s.Password)
	return []string{"--add-scram", "SCRAM-SHA-256" + user, "--add-scram", "SCRAM-SHA-512" + user}
}

func (s *Security) properties() map[string]string {
	properties := map[string]string{
		"ssl.keystore.type":                  "PEM",
		"ssl.keystore.key":                   string(s.Certs.Server.Key),
		"ssl.keystore.certificate.chain":     string(s.Certs.Server.Cert),
		"ssl.truststore.type":                "PEM",
		"ssl.truststore.certificates":        string(s.Certs.CA.Cert),
		"listener.name.mtls.ssl.client.auth": "required",
		"sasl.enabled.mechanisms":            "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
	}
	const scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
	for _, listener := range []string{"listener.name.sasl.", "listener.name.sasltls."} {
		properties[listener+"plain.sasl.jaas.config"] = fmt.Sprintf(
			"org.apache.kafka.common.security.plain.PlainLoginModule required user_%s=%q;", s.User, s.Password)
		properties[listener+"scram-sha-256.sasl.jaas.config"] = scram
		properties[listener+"scram-sha-512.sasl.jaas.config"] = scram
	}
	properties["listener.name.sasltls.sasl.enabled.mechanisms"] = properties["sasl.enabled.mechanisms"] + ",OAUTHBEARER"
	s.Issuer.addProperties(properties, "listener.name.sasltls.")
	return properties
}
