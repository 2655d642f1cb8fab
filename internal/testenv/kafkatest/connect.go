package kafkatest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"strconv"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

const debezium = "io.debezium:debezium-connector-postgres:3.7.1.Final"

// Connect is a standalone Kafka Connect worker with Debezium's PostgreSQL
// connector. Its offsets outlast a restart, and also a Delete.
type Connect struct {
	URL string // of its REST API

	*testenv.Process
	mu         sync.Mutex
	connectors map[string]map[string]string
}

// StartConnect starts a worker of the test's own.
func StartConnect(t testing.TB, broker *Broker, options Options) *Connect {
	t.Helper()
	java := jvm.New(t, options.JVMFlags, jvm.Jars(t, logger,
		"org.apache.kafka:connect-runtime:"+kafkaVersion,
		"org.apache.kafka:connect-json:"+kafkaVersion,
		"org.apache.kafka:connect-transforms:"+kafkaVersion))
	c := &Connect{URL: "http://" + testenv.FreeAddrs(t, 1)[0], connectors: map[string]map[string]string{}}
	c.Process = testenv.NewProcess(t, testenv.AfterTest(t),
		java.Command("org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties"),
		func(ctx context.Context) error { return c.Call(ctx, http.MethodGet, "/health", nil, nil) })

	testenv.Must(t, os.Mkdir(c.Dir.Join("plugins"), 0o700))
	for i, dir := range append([]string{jvm.Jars(t, debezium)}, options.PluginDirs...) {
		testenv.Must(t, os.Symlink(dir, c.Dir.Join("plugins", strconv.Itoa(i))))
	}
	discovery := "service_load" // quick, but blind to plugins without a manifest
	if len(options.PluginDirs) > 0 {
		discovery = "hybrid_warn"
	}
	jvm.WriteProperties(t, c.Dir.Join("worker.properties"), map[string]string{
		"bootstrap.servers":            broker.Addr,
		"listeners":                    c.URL,
		"plugin.path":                  c.Dir.Join("plugins"),
		"plugin.discovery":             discovery,
		"key.converter":                "org.apache.kafka.connect.json.JsonConverter",
		"value.converter":              "org.apache.kafka.connect.json.JsonConverter",
		"offset.storage.file.filename": c.Dir.Join("offsets"),
		"offset.flush.interval.ms":     "200",
	}, options.Properties)
	c.Start(t)
	return c
}

// DebeziumConfig is the least that captures db, with Debezium's defaults for
// all else. The slot and the publication are named after the topic prefix.
func DebeziumConfig(db *pgtest.DB, prefix string) map[string]string {
	return map[string]string{
		"connector.class":   "io.debezium.connector.postgresql.PostgresConnector",
		"plugin.name":       "pgoutput",
		"topic.prefix":      prefix,
		"slot.name":         prefix,
		"publication.name":  prefix,
		"database.hostname": "127.0.0.1",
		"database.port":     strconv.Itoa(db.Primary.Port),
		"database.user":     pgserver.User,
		"database.password": db.Primary.Password,
		"database.dbname":   db.Name,
	}
}

// Start starts a stopped worker, and waits until its connectors stream again.
func (c *Connect) Start(t testing.TB) {
	t.Helper()
	c.Process.Start(t)
	c.mu.Lock()
	connectors := maps.Clone(c.connectors) // a standalone worker forgets them
	c.mu.Unlock()
	for name, config := range connectors {
		c.Register(t, name, config)
	}
}

// Restart is Stop and then Start.
func (c *Connect) Restart(t testing.TB) {
	t.Helper()
	c.Stop(t)
	c.Start(t)
}

// Register creates a Debezium connector, and waits until it has finished any
// snapshot and is streaming from its slot.
func (c *Connect) Register(t testing.TB, name string, config map[string]string) {
	t.Helper()
	testenv.Must(t, c.Call(context.Background(), http.MethodPut, "/connectors/"+name+"/config", config, nil))
	c.mu.Lock()
	c.connectors[name] = maps.Clone(config)
	c.mu.Unlock()
	testenv.Eventually(t, func() error {
		if trace := c.Failure(t, name); trace != "" {
			t.Fatalf("connector %s failed: %s", name, trace)
		}
		return streaming(config)
	})
}

func streaming(config map[string]string) error {
	ctx := context.Background()
	settings, err := pgx.ParseConfig(fmt.Sprintf("host=%s port=%s", config["database.hostname"], config["database.port"]))
	if err != nil {
		return err
	}
	settings.User, settings.Password, settings.Database = config["database.user"], config["database.password"], config["database.dbname"]
	conn, err := pgx.ConnectConfig(ctx, settings)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	slot := cmp.Or(config["slot.name"], "debezium")
	err = conn.QueryRow(ctx, `SELECT FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid
		WHERE slot_name = $1 AND state IN ('catchup', 'streaming')`, slot).Scan()
	if err != nil {
		return fmt.Errorf("slot %s is not streaming: %w", slot, err)
	}
	return nil
}

// Failure returns the stack trace of a connector that has failed, or "".
func (c *Connect) Failure(t testing.TB, name string) string {
	t.Helper()
	var status struct {
		Connector struct{ Trace string }
		Tasks     []struct{ Trace string }
	}
	testenv.Eventually(t, func() error {
		return c.Call(context.Background(), http.MethodGet, "/connectors/"+name+"/status", nil, &status)
	})
	trace := status.Connector.Trace
	for _, task := range status.Tasks {
		trace += task.Trace
	}
	return trace
}

// Delete removes a connector. Its slot stays.
func (c *Connect) Delete(t testing.TB, name string) {
	t.Helper()
	testenv.Must(t, c.Call(context.Background(), http.MethodDelete, "/connectors/"+name, nil, nil))
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.connectors, name)
}

// Call makes a request of the REST API. Either of body and result may be nil.
func (c *Connect) Call(ctx context.Context, method, path string, body, result any) (err error) {
	var content []byte
	if body != nil {
		if content, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(content))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Close = true // a kept connection would break at a restart
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	switch {
	case err == nil && response.StatusCode >= 300:
		return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, answer)
	case err == nil && result != nil:
		return json.Unmarshal(answer, result)
	}
	return err
}
