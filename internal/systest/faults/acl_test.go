//go:build linux

package faults

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

var aclRow = regexp.MustCompile("(?m)^\\| ([^|]*?) ?\\| (topic|group|transactional ID)s? (`[^|]+`) \\| ([A-Za-z, ]+) \\|$")

// grantDocumentedACLs gives a user the rows that the table in docs/security.md has for some roles, and no more.
// A row for a resource that starts with except is left out.
func grantDocumentedACLs(t *testing.T, r *rig, user, except string, roles ...string) {
	page, err := os.ReadFile(filepath.Join(shared.Root(), "docs", "security.md"))
	testenv.Must(t, err)
	client, err := r.kafka().Client()
	testenv.Must(t, err)
	defer client.Close()
	fill := strings.NewReplacer("`", "", "<name>", r.name, "<source-prefix>", r.prefix())
	role, granted := "", map[string]bool{}
	for _, row := range aclRow.FindAllStringSubmatch(string(page), -1) {
		if role = cmp.Or(strings.ReplaceAll(row[1], "`", ""), role); !slices.Contains(roles, role) {
			continue
		}
		granted[role] = true
		var operations []kadm.ACLOperation
		for name := range strings.SplitSeq(row[4], ", ") {
			operation, err := kmsg.ParseACLOperation(name)
			testenv.Must(t, err)
			operations = append(operations, operation)
		}
		for resource := range strings.SplitSeq(fill.Replace(row[3]), ", ") {
			if except != "" && strings.HasPrefix(resource, except) {
				continue
			}
			resource, prefixed := strings.CutSuffix(resource, "*")
			acls := kadm.NewACLs().Allow("User:" + user).Operations(operations...).ResourcePatternType(map[bool]kadm.ACLPattern{true: kadm.ACLPatternPrefixed, false: kadm.ACLPatternLiteral}[prefixed])
			map[string]func(...string) *kadm.ACLBuilder{"topic": acls.Topics, "group": acls.Groups, "transactional ID": acls.TransactionalIDs}[row[2]](resource)
			results, err := kadm.NewClient(client).CreateACLs(t.Context(), acls)
			testenv.Must(t, err)
			for _, result := range results {
				testenv.Must(t, result.Err)
			}
		}
	}
	if len(granted) != len(roles) {
		t.Fatalf("of the roles %q, docs/security.md has %v", roles, granted)
	}
}

// testEveryRole runs each command as a user who has only its documented ACLs. The users log in with OAUTHBEARER.
func testEveryRole(t *testing.T, broker *kafkatest.Broker) {
	db := pgtest.New(t)
	db.Exec(t, shelfSchema+"INSERT INTO book VALUES (1, 1, 'first')")
	mapping := shelfMapping[:strings.Index(shelfMapping, "<#Room>")]
	r, security := newRig(t, db, broker, mapping), broker.Security
	login := func(user, secret string) []string {
		return []string{"--brokers", security.SASLTLSAddr, "--kafka-ca", security.Certs.CA.CertFile, "--kafka-sasl", "OAUTHBEARER", "--kafka-user", user, "--kafka-password-file", feedtest.File(t, "secret", secret),
			"--kafka-token-url", security.Issuer.URL, "--kafka-token-ca", security.Certs.CA.CertFile, "--kafka-token-scopes", kafkatest.Scope, "--kafka-sasl-extensions", "cluster=tests"}
	}
	asExcept := func(r *rig, except string, roles ...string) []string {
		user := kafkatest.Name()
		grantDocumentedACLs(t, r, user, except, roles...)
		return login(user, security.Issuer.Secret)
	}
	as := func(roles ...string) []string { return asExcept(r, "", roles...) }

	capture := r.start("capture", append(as("capture"), "--kafka-compression", "none")...)
	capture.awaitLog("capture started")
	asWorker, asBlind := as("run"), asExcept(r, r.prefix(), "run")
	worker := r.start("run", append(asBlind, "--partitions", "2")...)
	hiddenTopic := r.prefix() + ".public.book, the topic of table public.book"
	worker.awaitLog(hiddenTopic)
	wantExit(t, feedtest.Run(t, r.args("wait", asBlind...)...), 1, hiddenTopic)
	wantExit(t, feedtest.Run(t, r.args("status", asBlind...)...), 0, hiddenTopic)
	worker.terminate()

	worker = r.start("run", append(asWorker, "--kafka-compression", "zstd", "--cuts", "1s")...)
	worker.awaitLog("worker started")
	db.Exec(t, "INSERT INTO book VALUES (2, 1, 'second')")
	r.check(as("status", "wait")...)
	wantExit(t, feedtest.Run(t, r.args("wait", asBlind...)...), 1, "ACLs hide from this user")
	r.must("status", append(as("status"), "--source-prefix", r.prefix())...)
	r.must("verify", append(as("status", "wait", "dump", "verify"), "--repair")...)
	if diff := feedtest.GraphOf(r.must("dump", as("dump")...).Stdout).Diff(r.view()); diff != "" {
		t.Errorf("the dump is not the view:\n%s", diff)
	}
	wantExit(t, feedtest.Run(t, r.args("tail", append(as("tail"), "--until-end")...)...), 0, "second")
	for _, c := range []struct{ flags, roles []string }{
		{nil, []string{"apply"}},
		{[]string{"--bootstrap"}, []string{"apply", "dump"}},
		{[]string{"--reset"}, []string{"apply", "apply --reset"}},
		{[]string{"--sparql-query"}, []string{"apply", "dump"}},
		{[]string{"--adopt", "--sparql-query"}, []string{"apply", "dump"}},
	} {
		store := storetest.Oxigraph(t)
		if slices.Contains(c.flags, "--sparql-query") {
			c.flags = append(c.flags, store.QueryURL)
		}
		for range 2 { // The second finds a group.
			r.must("apply", slices.Concat(as(c.roles...), c.flags, []string{"--sparql", store.UpdateURL, "--until-end"})...)
		}
		r.must("verify", "--sparql", store.QueryURL)
	}

	relayed := newRig(t, db, broker, mapping)
	database := []string{"--mapping", r.file, "--database", db.PrimaryURL}
	wantExit(t, feedtest.Run(t, append([]string{"triggers", "--install"}, database...)...), 0, "")
	result := relayed.must("relay", slices.Concat(asExcept(relayed, "", "relay"), database, []string{"--until-end"})...)
	if relayed.Replay(t); relayed.Graph.Diff(r.view()) != "" || strings.Contains(result.Stderr, "no cuts") {
		t.Errorf("the relay has published\n%s%s", relayed.Graph, result.Stderr)
	}

	// The first tokens expire while the worker and capture run.
	issued := security.Issuer.Issued.Load()
	testenv.Eventually(t, func() error {
		if security.Issuer.Issued.Load() < issued+2 {
			return errors.New("no token is renewed")
		}
		return nil
	})
	db.Exec(t, "DELETE FROM book WHERE id = 1")
	r.check()
	if log := worker.Log() + capture.Log(); strings.Contains(log, "AUTH") || strings.Contains(log, security.Issuer.Secret) {
		t.Errorf("the logs hold a refusal, or the secret:\n%s", log)
	}
	result = feedtest.Run(t, r.args("status", login("someone", "wrong-s3cret")...)...)
	if wantExit(t, result, 1, "invalid_client", "--kafka-token-url"); strings.Contains(result.Stderr, "s3cret") {
		t.Errorf("the error holds the secret: %s", result.Stderr)
	}
}
