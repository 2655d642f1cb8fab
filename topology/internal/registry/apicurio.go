package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/quadfeed/quadfeed/internal/debezium"
)

// maxAnswer bounds one schema's text.
const maxAnswer = 8 << 20

// apicurio speaks Apicurio's own API, which alone has both of its kinds of id.
type apicurio struct {
	web           *http.Client
	base, version string
	config        Config
	useID         debezium.IDKind
}

type reference struct {
	GroupID, ArtifactID, Version string
}

func (a *apicurio) schemas(ctx context.Context, id debezium.SchemaID) ([]debezium.AvroSchema, error) {
	kinds := []debezium.IDKind{id.Kind}
	switch {
	case id.Kind == debezium.PayloadID && a.useID != "":
		kinds[0] = a.useID
	case id.Kind == debezium.PayloadID:
		kinds = []debezium.IDKind{debezium.GlobalID, debezium.ContentID}
	}
	var schemas []debezium.AvroSchema
	for _, kind := range kinds {
		path := "/ids/" + string(kind) + "s/" + url.PathEscape(id.Value)
		texts, err := a.withReferences(ctx, path, path, map[reference]bool{})
		if errors.Is(err, debezium.ErrNoSchema) {
			continue
		}
		if err != nil {
			return nil, err
		}
		last := len(texts) - 1
		schemas = append(schemas, debezium.AvroSchema{Text: texts[last], References: texts[:last]})
	}
	if schemas == nil {
		return nil, debezium.ErrNoSchema
	}
	return schemas, nil
}

// withReferences returns a schema after all those that it depends on.
func (a *apicurio) withReferences(ctx context.Context, path, contentPath string, seen map[reference]bool) ([]string, error) {
	content, err := a.get(ctx, contentPath)
	if err != nil {
		return nil, err
	}
	list, err := a.get(ctx, path+"/references")
	if err != nil {
		return nil, err
	}
	var references []reference
	if err := json.Unmarshal(list, &references); err != nil {
		return nil, fmt.Errorf("reading %s/references: %w", path, err)
	}
	var texts []string
	for _, ref := range references {
		if seen[ref] || len(seen) >= maxSchemas {
			continue
		}
		seen[ref] = true
		path := fmt.Sprintf("/groups/%s/artifacts/%s/versions/%s",
			url.PathEscape(cmp.Or(ref.GroupID, "default")), url.PathEscape(ref.ArtifactID), url.PathEscape(ref.Version))
		contentPath := path
		if a.version == "3" {
			contentPath += "/content"
		}
		nested, err := a.withReferences(ctx, path, contentPath, seen)
		if err != nil {
			return nil, err
		}
		texts = append(texts, nested...)
	}
	return append(texts, string(content)), nil
}

func (a *apicurio) get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, a.base+path, nil)
	if err != nil {
		return nil, err
	}
	if a.config.User != "" {
		request.SetBasicAuth(a.config.User, a.config.Password)
	}
	response, err := a.web.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil || response.StatusCode == http.StatusOK {
		return body, err
	}
	var problem struct{ Name, Message, Title string }
	_ = json.Unmarshal(body, &problem) // A proxy's page leaves it empty.
	// A bare NotFoundException is about the path.
	if response.StatusCode == http.StatusNotFound && strings.HasSuffix(problem.Name, "NotFoundException") && problem.Name != "NotFoundException" {
		return nil, debezium.ErrNoSchema
	}
	return nil, &sr.ResponseError{StatusCode: response.StatusCode, Message: cmp.Or(problem.Message, problem.Title)}
}
