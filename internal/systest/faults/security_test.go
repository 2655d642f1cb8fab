//go:build linux

package faults

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/certs"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestSecuredConnections(t *testing.T) {
	t.Parallel()
	const password = "s3cret-of-the-reader"
	pki := certs.New(t)
	db := pgtest.NewClusterWith(t, pgserver.Options{Settings: map[string]string{"ssl": "on"}, Files: map[string][]byte{"server.crt": pki.Server.Cert, "server.key": pki.Server.Key}})
	db.Exec(t, shelfSchema+"CREATE ROLE reader LOGIN PASSWORD '"+password+"'; GRANT SELECT ON shelf, book TO reader")
	asReader := func(address, password string) string {
		u, err := url.Parse(address)
		testenv.Must(t, err)
		u.User, u.RawQuery = url.UserPassword("reader", password), "sslmode=verify-full&sslrootcert="+url.QueryEscape(pki.CA.CertFile)
		return u.String()
	}
	broker := kafkatest.NewBroker(t, kafkatest.Options{Secure: true, Properties: map[string]string{
		"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer", "super.users": "User:ANONYMOUS"}})
	security := broker.Security
	r := newRig(t, db, broker, shelfMapping[:strings.Index(shelfMapping, "<#Room>")])
	grantDocumentedACLs(t, r, security.User, "", "run")
	grantDocumentedACLs(t, r, "CN=client", "", "run")
	t.Run("every role", func(t *testing.T) { t.Parallel(); testEveryRole(t, broker) })
	ca := []string{"--kafka-ca", security.Certs.CA.CertFile}
	sasl := func(addr, mechanism, password string) []string {
		return []string{"--brokers", addr, "--kafka-sasl", mechanism, "--kafka-user", security.User, "--kafka-password-file", feedtest.File(t, "password", password+"\n")}
	}
	reader := []string{"--primary", asReader(db.PrimaryURL, password)}
	r.start("capture", append(ca, "--brokers", security.TLSAddr)...)

	for i, kafka := range [][]string{
		append(sasl(security.SASLTLSAddr, "SCRAM-SHA-512", security.Password), ca...),
		sasl(security.SASLAddr, "SCRAM-SHA-256", security.Password),
		sasl(security.SASLAddr, "PLAIN", security.Password),
		append(ca, "--brokers", security.MTLSAddr, "--kafka-cert", security.Certs.Client.CertFile, "--kafka-key", security.Certs.Client.KeyFile),
	} {
		worker := r.start("run", slices.Concat(kafka, reader, []string{"--partitions", "2", "--log-level", "debug", "--database", asReader(db.StandbyURL, password)})...)
		db.Exec(t, fmt.Sprintf("INSERT INTO book VALUES (%d, 1, 'secure')", i))
		if r.check(slices.Concat(kafka, reader)...) == 0 {
			t.Errorf("nothing was published with %v", kafka)
		}
		worker.terminate()
		if log := worker.Log(); strings.Contains(log, password) || strings.Contains(log, security.Password) || strings.Contains(log, "AUTHORIZATION") {
			t.Errorf("the log holds a password, or a refusal:\n%s", log)
		}
	}

	for advice, args := range map[string][]string{
		"--kafka-password":         sasl(security.SASLAddr, "SCRAM-SHA-256", "wrong-s3cret"),
		"--kafka-ca":               {"--brokers", security.TLSAddr, "--kafka-tls"},
		"--kafka-tls":              {"--brokers", security.TLSAddr},
		"--kafka-cert":             append(ca, "--brokers", security.MTLSAddr),
		"check the user, password": {"--primary", asReader(db.PrimaryURL, "wrong-s3cret")},
	} {
		result := feedtest.Run(t, r.args("wait", args...)...)
		wantExit(t, result, 1, advice)
		if strings.Contains(result.Stderr, "s3cret") || strings.Count(result.Stderr, "\n") != 1 {
			t.Errorf("want one line with no password, got %q", result.Stderr)
		}
	}
}
