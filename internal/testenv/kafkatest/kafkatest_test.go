package kafkatest

import (
	"context"
	"os"
	"testing"

	"github.com/tidwall/gjson"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func TestRealParts(t *testing.T) {
	broker := NewBroker(t, Options{Secure: true})

	t.Run("listeners", func(t *testing.T) {
		s := broker.Security
		tls, mtls := kgo.DialTLSConfig(s.Certs.ClientConfig(false)), kgo.DialTLSConfig(s.Certs.ClientConfig(true))
		user := scram.Auth{User: s.User, Pass: s.Password}
		for name, c := range map[string]struct {
			addr     string
			opts     []kgo.Opt
			admitted bool
		}{
			"TLS":            {s.TLSAddr, []kgo.Opt{tls}, true},
			"mTLS":           {s.MTLSAddr, []kgo.Opt{mtls}, true},
			"no certificate": {s.MTLSAddr, []kgo.Opt{tls}, false},
			"PLAIN":          {s.SASLAddr, []kgo.Opt{kgo.SASL(plain.Auth{User: s.User, Pass: s.Password}.AsMechanism())}, true},
			"wrong password": {s.SASLAddr, []kgo.Opt{kgo.SASL(plain.Auth{User: s.User, Pass: "wrong"}.AsMechanism())}, false},
			"SCRAM-256":      {s.SASLAddr, []kgo.Opt{kgo.SASL(user.AsSha256Mechanism())}, true},
			"SCRAM-512":      {s.SASLTLSAddr, []kgo.Opt{tls, kgo.SASL(user.AsSha512Mechanism())}, true},
		} {
			client, err := kgo.NewClient(append(c.opts, kgo.SeedBrokers(c.addr))...)
			testenv.Must(t, err)
			if err := client.Ping(t.Context()); (err == nil) != c.admitted {
				t.Errorf("%s: admitted should be %v, and the error is %v", name, c.admitted, err)
			}
			client.Close()
		}
	})

	t.Run("Debezium across restarts", func(t *testing.T) {
		db := pgtest.New(t)
		db.Exec(t, "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1)")
		connect := StartConnect(t, broker, Options{})
		connect.Register(t, "c", DebeziumConfig(db, "cdc"))
		awaitRow := func(n int64) {
			client, err := kgo.NewClient(kgo.SeedBrokers(broker.Addr), kgo.ConsumeTopics("cdc.public.t"), kgo.AllowAutoTopicCreation())
			testenv.Must(t, err)
			defer client.Close()
			ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
			defer cancel()
			for ctx.Err() == nil {
				for _, r := range client.PollFetches(ctx).Records() {
					if gjson.GetBytes(r.Value, "payload.after.n").Int() == n {
						return
					}
				}
			}
			t.Fatalf("no event for row %d:\n%s", n, connect.Dir.LogTail())
		}
		awaitRow(1)
		connect.Kill(t)
		db.Exec(t, "INSERT INTO t VALUES (2)")
		broker.Restart(t)
		connect.Start(t)
		awaitRow(2)
		connect.Delete(t, "c")
	})
}
