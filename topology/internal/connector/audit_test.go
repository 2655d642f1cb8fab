package connector_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/topology/internal/connector"
)

func shopOptions() connector.Options {
	return connector.Options{Name: "feed", Prefix: "cdc", Slot: "slot", Publication: "pub",
		DatabaseURL: "postgres://me:hunter2@db.example:5433/shop?sslmode=require",
		Tables: []*schema.Relation{{Name: schema.Name{Schema: "public", Name: "item"}, Kind: schema.Table, Logged: true, Columns: []*schema.Column{
			{Name: "id", InIdentity: true, Type: schema.Type{Name: "numeric"}}, {Name: "sold", Type: schema.Type{Name: "timestamp"}},
		}}}}
}

func TestConfig(t *testing.T) {
	options := shopOptions()
	config, err := connector.Config(options)
	testenv.Must(t, err)
	for key, want := range map[string]string{
		"database.hostname": "db.example", "database.port": "5433", "database.user": "me", "database.dbname": "shop",
		"database.sslmode": "require", "database.password": "${env:DEBEZIUM_PASSWORD}", "table.include.list": `public\.item`,
	} {
		if config[key] != want {
			t.Errorf("%s is %q, want %q", key, config[key], want)
		}
	}
	if strings.Contains(fmt.Sprint(config), "hunter2") {
		t.Error("the password is in the configuration")
	}
	options.Tables[0].Columns[0].InIdentity = false
	if _, err := connector.Config(options); err == nil || !strings.Contains(err.Error(), `ALTER TABLE "public"."item" REPLICA IDENTITY FULL`) {
		t.Errorf("a table with no identity gave %v", err)
	}
}

// mockConnect lists one connector, to those who know the password.
func mockConnect(t *testing.T, config map[string]string, task map[string]string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "letmein" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		_ = json.NewEncoder(w).Encode(map[string]any{"theirs": map[string]any{
			"info":   map[string]any{"config": config},
			"status": map[string]any{"connector": map[string]string{"state": "RUNNING"}, "tasks": []any{task}},
		}})
	}))
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "://", "://admin:letmein@", 1)
}

func TestAudit(t *testing.T) {
	type settings = map[string]string
	for _, c := range []struct {
		change settings
		told   debezium.Options
		// want is in the cause of the only finding, or empty if there is none.
		want   string
		severe bool
	}{
		{},
		{change: settings{"table.include.list": `other, PUBLIC\.i[a-z,]{1,3}`}},
		{change: settings{"table.include.list": `public\.ite`}, want: "no connector captures table public.item", severe: true},
		{change: settings{"table.include.list": "", "table.exclude.list": ".*item"}, want: "no connector captures", severe: true},
		{change: settings{"schema.include.list": "sales"}, want: "no connector captures", severe: true},
		{change: settings{"table.include.list": `(?!x).*`}, want: "cannot be checked"},
		{change: settings{"topic.prefix": "other"}, want: `topic prefix "cdc"`, severe: true},
		{change: settings{"database.dbname": "other"}, want: "database.dbname=other", severe: true},
		{change: settings{"slot.name": ""}, want: "slot.name=debezium"},
		{change: settings{"skipped.operations": ""}, want: "skipped.operations=t", severe: true},
		{change: settings{"heartbeat.interval.ms": ""}, want: "no heartbeats"},
		{change: settings{"errors.tolerance": "ALL"}, want: "errors.tolerance=all", severe: true},
		{change: settings{"column.exclude.list": `.*\.sold`}, want: "leaves out column public.item.sold"},
		{change: settings{"column.mask.with.0.chars": `public.item.id`}, want: "alters the values of column public.item.id", severe: true},
		{change: settings{"transforms": "u", "transforms.u.type": "io.debezium.transforms.ExtractNewRecordState"}, want: "before image", severe: true},
		{change: settings{"value.converter": "io.debezium.converters.CloudEventsConverter"}, want: "CloudEventsConverter", severe: true},
		{change: settings{"decimal.handling.mode": "double"}, want: "decimal.handling.mode=double"},
		{change: settings{"interval.handling.mode": "numeric"}}, // No column is an interval.
		{change: settings{"unavailable.value.placeholder": "?"}, want: "would take for a value", severe: true},
		{change: settings{"unavailable.value.placeholder": "?"}, told: debezium.Options{Placeholder: "?"}},
		{told: debezium.Options{TimeMode: "adaptive"}, want: "the workers were told adaptive", severe: true},
		{change: settings{"value.converter.schemas.enable": "false"}, told: debezium.Options{DecimalMode: "string"}, want: "do not show time.precision.mode"},
	} {
		options := shopOptions()
		options.Decoder = c.told
		config, err := connector.Config(options)
		testenv.Must(t, err)
		maps.Copy(config, c.change)
		got, err := connector.Audit(t.Context(), mockConnect(t, config, settings{"state": "RUNNING"}), options)
		testenv.Must(t, err)
		if c.want == "" && len(got) == 0 {
			continue
		}
		if c.want == "" || len(got) != 1 || !strings.Contains(got[0].Cause, c.want) || got[0].Severe != c.severe || got[0].Fix == "" {
			t.Errorf("%v: got %+v, want %q", c.change, got, c.want)
		}
	}
}

func TestAuditKeepsPasswords(t *testing.T) {
	config, err := connector.Config(shopOptions())
	testenv.Must(t, err)
	config["database.password"] = "hunter2"
	url := mockConnect(t, config, map[string]string{"state": "FAILED", "trace": "Outer\n\tat x\nCaused by: hunter2 was refused\n\tat y"})
	got, err := connector.Audit(t.Context(), url, shopOptions())
	if err != nil || len(got) != 1 || got[0].Cause != "connector theirs is failed: xxxxx was refused" {
		t.Errorf("got %+v, %v", got, err)
	}
	for url, want := range map[string]string{
		strings.Replace(url, "letmein", "hunter2", 1):        "401",
		"http://admin:hunter2@" + testenv.FreeAddrs(t, 1)[0]: "cannot reach Kafka Connect",
		"admin:hunter2@127.0.0.1":                            "cannot be read",
	} {
		if _, err := connector.Audit(t.Context(), url, shopOptions()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
