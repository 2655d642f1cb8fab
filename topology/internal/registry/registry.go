// Package registry is a client for schema registries: those with Confluent's
// API, and Apicurio's own API in versions 2 and 3.
package registry

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/quadfeed/quadfeed/internal/debezium"
)

const (
	timeout = 15 * time.Second
	// maxSchemas bounds the schemas fetched for one id, references included.
	maxSchemas = 100
)

// Config says how to reach a registry.
type Config struct {
	// URL ends in /apis/registry/v2 or /apis/registry/v3 for Apicurio's own API, and
	// may then have ?use-id=globalId or ?use-id=contentId to say which id payloads hold.
	URL            string
	User, Password string
	TLS            *tls.Config
}

// Client is safe for concurrent use. It caches nothing, as its callers do.
type Client struct {
	// address has no credentials, so errors may show it.
	address   string
	confluent *sr.Client
	// apicurio is nil unless the URL names Apicurio's own API.
	apicurio *apicurio
}

var apicurioPath = regexp.MustCompile(`/apis/registry/v([23])$`)

// New checks the configuration. It makes no request.
func New(config Config) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.Fragment != "" || strings.Contains(u.Path+u.RawQuery, "@") {
		// The URL is not quoted, as it may hold a password.
		return nil, errors.New("the schema registry's URL cannot be read: write it as https://host:port/path")
	}
	if config.User == "" && u.User != nil {
		config.User = u.User.Username()
	}
	if password, ok := u.User.Password(); ok && config.Password == "" {
		config.Password = password
	}
	useID := debezium.IDKind(u.Query().Get("use-id"))
	if useID != "" && useID != debezium.GlobalID && useID != debezium.ContentID {
		return nil, errors.New("use-id in the schema registry's URL must be globalId or contentId")
	}
	u.User, u.RawQuery = nil, ""
	c := &Client{address: strings.TrimRight(u.String(), "/")}

	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = config.TLS.Clone()
	web := &http.Client{Transport: transport, Timeout: timeout}
	confluentURL := c.address
	if version := apicurioPath.FindStringSubmatch(c.address); version != nil {
		c.apicurio = &apicurio{web: web, base: c.address, config: config, version: version[1], useID: useID}
		confluentURL = strings.TrimSuffix(c.address, version[0]) + "/apis/ccompat/v7"
	}
	options := []sr.ClientOpt{sr.URLs(confluentURL), sr.HTTPClient(web), sr.UserAgent("quadfeed")}
	if config.User != "" {
		options = append(options, sr.BasicAuth(config.User, config.Password))
	}
	if c.confluent, err = sr.NewClient(options...); err != nil {
		return nil, c.explain(err)
	}
	return c, nil
}

// Register adds an Avro schema to a subject unless it is there, and returns its id for Confluent's framing.
func (c *Client) Register(ctx context.Context, subject, avroSchema string) (id int, err error) {
	var answer struct{ ID *int }
	path := "/subjects/" + url.PathEscape(subject) + "/versions"
	if err := c.confluent.Do(ctx, http.MethodPost, path, sr.Schema{Schema: avroSchema}, &answer); err != nil {
		return 0, c.explain(err)
	}
	if answer.ID == nil {
		return 0, c.explain(errors.New("its answer has no id: check the URL"))
	}
	return *answer.ID, nil
}

// SchemaByID returns the schema that Register gave this id.
func (c *Client) SchemaByID(ctx context.Context, id int) (string, error) {
	s, err := c.confluent.SchemaByID(ctx, id)
	return s.Schema, c.explain(err)
}

// Schemas implements debezium.Registry.
func (c *Client) Schemas(ctx context.Context, id debezium.SchemaID) ([]debezium.AvroSchema, error) {
	if c.apicurio != nil && id.Kind != debezium.GUID {
		schemas, err := c.apicurio.schemas(ctx, id)
		return schemas, c.explain(err)
	}
	var s sr.Schema
	var err error
	switch id.Kind {
	case debezium.GUID:
		err = c.confluent.Do(ctx, http.MethodGet, "/schemas/guids/"+url.PathEscape(id.Value), nil, &s)
	case debezium.PayloadID:
		number, tooLarge := strconv.ParseInt(id.Value, 10, 32)
		if tooLarge != nil {
			return nil, debezium.ErrNoSchema
		}
		s, err = c.confluent.SchemaByID(ctx, int(number))
	default:
		err = errors.New("events have Apicurio's headers, so the URL must end in /apis/registry/v2 or /apis/registry/v3")
	}
	if err == nil && s.Schema == "" {
		err = errors.New("its answer has no schema: check the URL")
	}
	result := debezium.AvroSchema{Text: s.Schema}
	if err == nil {
		result.References, err = c.references(ctx, s, map[sr.SchemaReference]bool{})
	}
	if err != nil {
		return nil, c.explain(err)
	}
	return []debezium.AvroSchema{result}, nil
}

// references returns the schemas that s depends on, each before those that use it.
func (c *Client) references(ctx context.Context, s sr.Schema, seen map[sr.SchemaReference]bool) ([]string, error) {
	var texts []string
	for _, ref := range s.References {
		if seen[ref] || len(seen) >= maxSchemas {
			continue
		}
		seen[ref] = true
		found, err := c.confluent.SchemaByVersion(ctx, ref.Subject, ref.Version)
		if err != nil {
			return nil, err
		}
		nested, err := c.references(ctx, found.Schema, seen)
		if err != nil {
			return nil, err
		}
		texts = append(append(texts, nested...), found.Schema.Schema)
	}
	return texts, nil
}

// explain names the registry, and tells a missing schema from a wrong URL, which is a 404 too.
func (c *Client) explain(err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*sr.ResponseError](err); ok {
		switch status := refusal.StatusCode; {
		case refusal.ErrorCode == sr.ErrSchemaNotFound.Code:
			err = debezium.ErrNoSchema
		case status == http.StatusUnauthorized || status == http.StatusForbidden:
			err = fmt.Errorf("%s: check the user and password", http.StatusText(status))
		case status == http.StatusNotFound:
			err = errors.New("there is no such API here: check the URL")
		default:
			err = fmt.Errorf("status %d: %.300s", status, refusal.Message)
		}
	}
	return fmt.Errorf("schema registry %s: %w", c.address, err)
}
