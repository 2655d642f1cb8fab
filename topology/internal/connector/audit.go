package connector

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	timeout   = 30 * time.Second
	maxAnswer = 32 << 20
)

// Finding is something amiss with a connector.
type Finding struct {
	// Severe says that changes are lost or misread. Other findings cost time.
	Severe     bool
	Cause, Fix string
}

// running is a connector as Kafka Connect's REST API describes it.
type running struct {
	Info   struct{ Config settings }
	Status struct {
		Connector state
		Tasks     []state
	}
}

type state struct{ State, Trace string }

// Audit checks the PostgreSQL connectors that have this topic prefix or name.
// A user and password in connectURL are sent by basic authentication.
func Audit(ctx context.Context, connectURL string, o Options) ([]Finding, error) {
	connectors, err := list(ctx, connectURL)
	if err != nil {
		return nil, err
	}
	var database string
	if o.DatabaseURL != "" {
		parsed, err := parseURL(o.DatabaseURL)
		if err != nil {
			return nil, err
		}
		database = parsed.Database
	}
	var findings []Finding
	missing := capturable(o.Tables)
	stores, found := slices.Clone(missing), false
	for _, name := range slices.Sorted(maps.Keys(connectors)) {
		c := connectors[name]
		config := c.Info.Config
		if !strings.HasSuffix(config["connector.class"], "PostgresConnector") || config["topic.prefix"] != o.Prefix && name != o.Name {
			continue
		}
		found = true
		a := &auditor{name: name, config: config, options: o}
		a.checkState(c)
		a.checkSource(database)
		a.checkDelivery()
		a.checkFormat()
		a.checkTransforms()
		a.checkColumns(stores)
		missing = slices.DeleteFunc(missing, a.captures)
		findings = append(findings, a.findings...)
	}
	if !found {
		return []Finding{{true, fmt.Sprintf("no Debezium PostgreSQL connector has the topic prefix %q", o.Prefix),
			"register the one that quadfeed connector prints, or give --source-prefix the prefix of yours"}}, nil
	}
	for _, t := range missing {
		findings = append(findings, Finding{true, fmt.Sprintf("no connector captures table %s", t.Name),
			fmt.Sprintf("add %s to table.include.list, and then run quadfeed verify --repair", pattern(t.Name))})
	}
	return findings, nil
}

func list(ctx context.Context, connectURL string) (map[string]running, error) {
	base, err := url.Parse(connectURL)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" || strings.Contains(base.Path+base.RawQuery+base.Fragment, "@") {
		// The URL is not quoted, as it may hold a password.
		return nil, errors.New("the URL of Kafka Connect cannot be read: write it as http://host:8083")
	}
	user := base.User
	base.User, base.RawQuery = nil, ""
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, base.JoinPath("connectors").String()+"?expand=info&expand=status", nil)
	if err != nil {
		return nil, err
	}
	if user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, fmt.Errorf("cannot reach Kafka Connect at %s (%w): check the URL and that it is running", base, errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the server at %s says %s: check that the URL is Kafka Connect's, and its user and password", base, response.Status)
	}
	var connectors map[string]running
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&connectors); err != nil {
		return nil, fmt.Errorf("the server at %s does not answer as Kafka Connect does (%w): check the URL", base, err)
	}
	return connectors, nil
}

// settings is a connector's configuration.
type settings map[string]string

// mode returns a setting that Debezium reads without regard to case, or its default.
func (s settings) mode(key, byDefault string) string {
	return cmp.Or(strings.ToLower(strings.TrimSpace(s[key])), byDefault)
}

// auditor collects the findings about one connector.
type auditor struct {
	name     string
	config   settings
	options  Options
	findings []Finding
}

func (a *auditor) report(severe bool, cause, fix string) {
	f := Finding{severe, "connector " + a.name + " " + cause, fix}
	if !slices.Contains(a.findings, f) {
		a.findings = append(a.findings, f)
	}
}

func (a *auditor) checkState(c running) {
	if len(c.Status.Tasks) == 0 && c.Status.Connector.State == "RUNNING" {
		a.report(true, "has no task", "look in the Connect worker's log, and restart the connector")
	}
	for _, s := range append([]state{c.Status.Connector}, c.Status.Tasks...) {
		if s.State == "RUNNING" {
			continue
		}
		cause := "is " + strings.ToLower(s.State)
		if trace := s.Trace; trace != "" {
			if last := strings.LastIndex(trace, "Caused by: "); last >= 0 {
				trace = trace[last+len("Caused by: "):]
			}
			trace, _, _ = strings.Cut(trace, "\n")
			if password := a.config["database.password"]; password != "" {
				trace = strings.ReplaceAll(trace, password, "xxxxx")
			}
			cause += ": " + trace
		}
		a.report(true, cause, "remove the cause, and resume or restart it")
	}
}
