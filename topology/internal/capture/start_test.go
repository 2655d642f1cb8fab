package capture_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

func (r *rig) editURL(edit func(*url.URL)) {
	u, err := url.Parse(r.config.PrimaryURL)
	testenv.Must(r.t, err)
	edit(u)
	r.config.PrimaryURL = u.String()
}

// logInAs makes a role with these attributes and no other rights.
func (r *rig) logInAs(attributes string) {
	r.db.Exec(r.t, "CREATE ROLE "+r.config.Slot+" LOGIN PASSWORD 'hunter2' "+attributes)
	r.editURL(func(u *url.URL) { u.User = url.UserPassword(r.config.Slot, "hunter2") })
}

func TestStartSaysWhatToDo(t *testing.T) {
	publish := func(clause string) func(*rig) {
		return func(r *rig) { r.db.Exec(r.t, "CREATE PUBLICATION "+r.config.Publication+" FOR TABLE item "+clause) }
	}
	alter := func(how string) func(*rig) {
		return func(r *rig) {
			r.db.Exec(r.t, "ALTER TABLE item "+how)
			r.config.Tables[0] = r.relation("item")
		}
	}
	for _, c := range []struct {
		name, want string
		arrange    func(*rig)
	}{
		{"no primary", "check the primary's URL and that the server is running", func(r *rig) {
			r.editURL(func(u *url.URL) { u.Host = testenv.FreeAddrs(r.t, 1)[0] })
		}},
		{"a JDBC URL", "is a standby", func(r *rig) {
			r.db.Sync(r.t)
			u, err := url.Parse(r.db.StandbyURL)
			testenv.Must(r.t, err)
			password, _ := u.User.Password()
			r.config.PrimaryURL = "jdbc:postgresql://" + u.Host + u.Path + "?user=" + u.User.Username() + "&password=" + url.QueryEscape(password)
		}},
		{"no broker", "check the brokers' addresses", func(r *rig) { r.config.Kafka = []kgo.Opt{kgo.SeedBrokers(testenv.FreeAddrs(r.t, 1)...)} }},
		{"bad URL", "URL cannot be read", func(r *rig) { r.config.PrimaryURL = "postgres://me:hunter2@127.0.0.1:port/x" }},
		{"wrong password", "password authentication failed", func(r *rig) {
			r.editURL(func(u *url.URL) { u.User = url.UserPassword("postgres", "hunter2") })
		}},
		{"a pooler", "needs a direct connection", func(r *rig) { r.config.PrimaryURL = pgtest.PgBouncer(r.t, r.db.PrimaryURL) }},
		{"a pooler that drops what it does not know", "needs a direct connection", func(r *rig) {
			r.config.PrimaryURL = pgtest.PgBouncer(r.t, r.db.PrimaryURL, "ignore_startup_parameters = replication")
		}},
		{"standby", "is a standby", func(r *rig) { r.db.Sync(r.t); r.config.PrimaryURL = r.db.StandbyURL }},
		{"wal_level", "ALTER SYSTEM SET wal_level = logical", func(r *rig) { r.config.PrimaryURL = pgtest.NewCluster(r.t, "wal_level=replica").PrimaryURL }},
		{"not a replication role", `" REPLICATION`, func(r *rig) { r.logInAs("") }},
		{"not the owner", "have their owner run: CREATE PUBLICATION", func(r *rig) { r.logInAs("REPLICATION") }},
		{"slot in use", "is in use by PostgreSQL process", func(r *rig) { r.start() }},
		{"bad slot name", "lower-case letters", func(r *rig) { r.config.Slot = "My Slot" }},
		{"slot without publication", "name the slot's publication", func(r *rig) { r.start()(); r.config.Publication = "other" }},
		{"no identity", `ALTER TABLE "public"."item" REPLICA IDENTITY FULL;`, alter("DROP CONSTRAINT item_pkey")},
		{"identity lost since the catalog was read", "check --fixes", func(r *rig) { r.db.Exec(r.t, "ALTER TABLE item DROP CONSTRAINT item_pkey") }},
		{"deferrable key", "REPLICA IDENTITY FULL", alter("DROP CONSTRAINT item_pkey, ADD PRIMARY KEY (id) DEFERRABLE")},
		{"no truncates", "SET (publish = ", publish("WITH (publish = 'insert, update, delete')")},
		{"row filter", "only some rows or columns", func(r *rig) {
			if !r.holds("current_setting('server_version_num')::int >= 150000") {
				r.t.Skip("row filters need PostgreSQL 15")
			}
			publish("WHERE (id > 0)")(r)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := quickRig(t, itemTable, "item")
			c.arrange(r)
			started, err := capture.Start(t.Context(), r.config)
			if err == nil {
				t.Fatal("it started", started.Close())
			}
			if text := err.Error(); !strings.Contains(text, c.want) || strings.Contains(text, "\n") || strings.Contains(text, "hunter2") {
				t.Errorf("got %q, want one line with %q", text, c.want)
			}
			r.db.Exec(t, "UPDATE item SET size = 1") // A refusal leaves the table writable.
		})
	}
}

func TestNeedsOnlyReplicationOncePublished(t *testing.T) {
	r := quickRig(t, itemTable, "item")
	r.db.Exec(t, "CREATE PUBLICATION "+r.config.Publication+" FOR TABLE item")
	r.logInAs("REPLICATION")
	r.start()
	r.db.Exec(t, `INSERT INTO item VALUES (1)`)
	r.expect(marker, "insert item [] [id=1 size=5 body=NULL] []")
}
