package changeset

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Of json-gold we use only the compaction. Its conversions from and to RDF
// relabel blank nodes, and rewrite language tags and doubles; a removal would
// then miss the quad that was added. Neither way is a context ever loaded.

type object = map[string]any

// document is JSON-LD for the quads that are removed, or for those added.
type document struct {
	Context map[string]string `json:"@context"`
	Graph   any               `json:"@graph"`
}

func newJSONLDEncoder(prefixes map[string]string) func(Changeset) ([]byte, error) {
	usable := maps.Clone(prefixes)
	maps.DeleteFunc(usable, func(prefix, namespace string) bool {
		// JSON-LD 1.1 takes a term for a prefix only if it ends in a delimiter.
		return prefix == "" || prefix == "_" || rdf.SchemeLength(namespace) == 0 ||
			!strings.ContainsAny(namespace[len(namespace)-1:], ":/?#[]@")
	})
	return func(c Changeset) ([]byte, error) {
		removed, added, err := c.Quads()
		if err != nil {
			return nil, err
		}
		e := envelope[document]{Subject: c.Subject, LSN: c.LSN, TimeMS: c.TimeMS}
		if e.Removed, err = compact(removed, usable); err != nil {
			return nil, err
		}
		if e.Added, err = compact(added, usable); err != nil {
			return nil, err
		}
		var value bytes.Buffer
		encoder := json.NewEncoder(&value)
		encoder.SetEscapeHTML(false)
		err = encoder.Encode(e)
		return bytes.TrimSuffix(value.Bytes(), []byte("\n")), err
	}
}

func compact(quads []rdf.Quad, prefixes map[string]string) (*document, error) {
	d := &document{Context: prefixesFor(quads, prefixes)}
	definitions := object{}
	for prefix, namespace := range d.Context {
		definitions[prefix] = namespace
	}
	context, err := ld.NewContext(nil, ld.NewJsonLdOptions("")).Parse(definitions)
	if err != nil {
		return nil, err
	}
	compacted, err := ld.NewJsonLdApi().Compact(context, "", expand(quads), true)
	d.Graph = ld.Arrayify(compacted)
	return d, err
}

// prefixesFor keeps the prefixes that the quads use, less any that is also the
// scheme of one of their IRIs, which would then read as a compact IRI.
func prefixesFor(quads []rdf.Quad, prefixes map[string]string) map[string]string {
	used, schemes := map[string]string{}, map[string]bool{}
	for _, q := range quads {
		for _, t := range terms(&q) {
			iri := iriIn(*t)
			schemes[iri[:rdf.SchemeLength(iri)]] = true
			for prefix, namespace := range prefixes {
				if strings.HasPrefix(iri, namespace) {
					used[prefix] = namespace
				}
			}
		}
	}
	maps.DeleteFunc(used, func(prefix, _ string) bool { return schemes[prefix+":"] })
	return used
}

// expand writes quads in JSON-LD's expanded form, with a node for each subject
// in each graph.
func expand(quads []rdf.Quad) []any {
	top := []any{}
	nodes := map[[2]rdf.Term]object{}
	for _, q := range quads {
		node := nodes[[2]rdf.Term{q.Graph, q.Subject}]
		if node == nil {
			node = object{"@id": nodeID(q.Subject)}
			nodes[[2]rdf.Term{q.Graph, q.Subject}] = node
			if q.Graph.Kind == 0 {
				top = append(top, node)
			} else {
				top = append(top, object{"@id": nodeID(q.Graph), "@graph": []any{node}})
			}
		}
		var value any
		property := q.Predicate.Value
		switch o := q.Object; {
		case o.Kind != rdf.Literal && property == rdf.Type:
			property, value = "@type", nodeID(o)
		case o.Kind != rdf.Literal:
			value = object{"@id": nodeID(o)}
		case o.Language != "":
			value = object{"@value": o.Value, "@language": o.Language}
		case o.Datatype != "":
			value = object{"@value": o.Value, "@type": o.Datatype}
		default:
			value = object{"@value": o.Value}
		}
		values, _ := node[property].([]any)
		node[property] = append(values, value)
	}
	return top
}

func nodeID(t rdf.Term) string {
	if t.Kind == rdf.Blank {
		return t.String()
	}
	return t.Value
}

func decodeJSONLD(value []byte) (Changeset, error) {
	var e envelope[document]
	if err := e.unmarshal(value); err != nil {
		return Changeset{}, err
	}
	removed, removedErr := e.Removed.appendNodes(nil, e.Removed.Graph, rdf.Term{})
	added, addedErr := e.Added.appendNodes(nil, e.Added.Graph, rdf.Term{})
	return Changeset{e.Subject, string(removed), string(added), e.LSN, e.TimeMS}, errors.Join(removedErr, addedErr)
}

// appendNodes appends the N-Quads of nodes in the shape that compact gives them.
func (d *document) appendNodes(b []byte, nodes any, graph rdf.Term) (_ []byte, err error) {
	for _, item := range ld.Arrayify(nodes) {
		node, _ := item.(object)
		id, ok := node["@id"].(string)
		if !ok {
			return nil, errors.New("a node has no @id")
		}
		for _, key := range slices.Sorted(maps.Keys(node)) {
			switch key {
			case "@id":
			case "@graph":
				b, err = d.appendNodes(b, node[key], d.resource(id))
			default:
				b, err = d.appendProperty(b, rdf.Quad{Subject: d.resource(id), Graph: graph}, key, node[key])
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return b, nil
}

func (d *document) appendProperty(b []byte, q rdf.Quad, key string, values any) (_ []byte, err error) {
	if q.Predicate = d.resource(key); key == "@type" {
		q.Predicate.Value = rdf.Type
	}
	for _, value := range ld.Arrayify(values) {
		fields, _ := value.(object)
		field := func(name string) string { text, _ := fields[name].(string); return text }
		_, isValue := fields["@value"].(string)
		switch text, isText := value.(string); {
		case isText && key == "@type":
			q.Object = d.resource(text)
		case isText:
			q.Object = rdf.Typed(text, "")
		case isValue:
			q.Object = rdf.Typed(field("@value"), d.resource(field("@type")).Value)
			q.Object.Language = field("@language")
		case len(fields) == 1 && field("@id") != "":
			q.Object = d.resource(field("@id"))
		default:
			return nil, fmt.Errorf("%.100q has a value that is no string, literal or reference", key)
		}
		if b, err = appendNQuads(b, q.String()); err != nil {
			return nil, err
		}
	}
	return b, nil
}

func (d *document) resource(id string) rdf.Term {
	prefix, rest, _ := strings.Cut(id, ":")
	if prefix == "_" {
		return rdf.Term{Kind: rdf.Blank, Value: rest}
	}
	if namespace, ok := d.Context[prefix]; ok {
		id = namespace + rest
	}
	return rdf.Term{Kind: rdf.IRI, Value: id}
}
