package yarrrml

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/suggest"
)

// The limits of one file.
const (
	// maxBytes is lower than for the other formats, since a YAML node takes some 200 bytes of memory.
	maxBytes = 4 << 20
	// maxValues and maxTextBytes count with each alias written out.
	maxValues    = 1_000_000
	maxTextBytes = 64 << 20
	maxDepth     = turtle.MaxDepth
)

func place(n *yaml.Node) lex.Position { return lex.Position{Line: n.Line, Column: n.Column} }

var (
	yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	// anchorName would show a password that begins with a star.
	anchorName = regexp.MustCompile(`anchor '.*'`)
)

// load returns the file's one document without aliases, or nil.
func (p *parser) load(text string) *yaml.Node {
	first := lex.Position{Line: 1, Column: 1}
	if len(text) > maxBytes {
		p.Fail(first, "the file is larger than the limit of %d MiB for YARRRML", maxBytes>>20)
		return nil
	}
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); p.Err == nil; {
		var document yaml.Node
		if err := decoder.Decode(&document); err != nil {
			if m := yamlError.FindStringSubmatch(err.Error()); m != nil {
				first.Line, _ = strconv.Atoi(m[1])
				p.Fail(first, "this is not valid YAML: %.200s", anchorName.ReplaceAllString(m[2], "anchor"))
			}
			break
		}
		if root := document.Content[0]; root.Tag != "!!null" {
			if documents = append(documents, root); len(documents) > 1 {
				p.Fail(place(root), "a second YAML document begins here: put it in a file of its own")
			}
		}
	}
	if p.Err != nil || len(documents) == 0 {
		return nil
	}
	if root := p.resolve(documents[0], 0); p.Err == nil {
		return root
	}
	return nil
}

// resolve puts each alias's node in its place, and counts what a full walk will meet.
func (p *parser) resolve(n *yaml.Node, depth int) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if p.spend(n); depth > maxDepth {
		p.Fail(place(n), "an alias holds itself, or values nest deeper than the limit of %d", maxDepth)
	}
	for i := 0; i < len(n.Content) && p.Err == nil; i++ {
		n.Content[i] = p.resolve(n.Content[i], depth+1)
	}
	return n
}

// spend counts a value against the limits.
func (p *parser) spend(n *yaml.Node) {
	p.values++
	if p.bytes += len(n.Value); p.values > maxValues || p.bytes > maxTextBytes {
		p.Fail(place(n), "with its aliases and shared parts written out, the file passes the limit of %d values or %d MiB", maxValues, maxTextBytes>>20)
	}
}

// entries returns a YAML mapping's keys and values, with those that << merges in.
func (p *parser) entries(n *yaml.Node) (entries [][2]*yaml.Node) {
	if n == nil || n.Tag == "!!null" || p.Err != nil {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		p.Fault(place(n), `expected keys with values, as in "key: value", with a plain space after the colon`)
		return nil
	}
	var merged [][2]*yaml.Node
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		switch key := pair[0]; {
		case key.Tag == "!!merge":
			for _, other := range p.each(pair[1]) {
				merged = append(merged, p.entries(other)...)
			}
		case seen[key.Value]:
			p.Fault(place(key), "the key %s is repeated", shown(key))
		default:
			p.spend(key)
			seen[key.Value], entries = true, append(entries, [2]*yaml.Node{key, pair[1]})
		}
	}
	for _, entry := range merged {
		if !seen[entry[0].Value] {
			seen[entry[0].Value], entries = true, append(entries, entry)
		}
	}
	return entries
}

var word = regexp.MustCompile(`^[\pL\pN_-]{0,60}`)

// shown is a key's first word. With a space missing, "password:secret" is one key.
func shown(key *yaml.Node) string { return strconv.Quote(word.FindString(key.Value)) }

// fields returns a YAML mapping's values. Each of keys lists one key's spellings, and the first is used in the result.
func (p *parser) fields(n *yaml.Node, keys ...string) map[string]*yaml.Node {
	names := map[string]string{}
	var all []string
	for _, key := range keys {
		spellings := strings.Fields(key)
		for _, spelling := range spellings {
			names[strings.ToLower(spelling)] = spellings[0]
		}
		all = append(all, spellings...)
	}
	fields := map[string]*yaml.Node{}
	for _, entry := range p.entries(n) {
		key := entry[0]
		switch name := names[strings.ToLower(key.Value)]; {
		case name != "" && fields[name] != nil:
			p.Fault(place(key), "%s is given twice, in two spellings", name)
		case name != "":
			if entry[1].Tag != "!!null" {
				fields[name] = entry[1]
			}
		case slices.Contains([]string{"label", "comment", "description"}, key.Value) || strings.HasPrefix(key.Value, "x-") || strings.HasPrefix(key.Value, "."):
		default:
			cause := "the key " + shown(key) + " has no meaning here"
			if near := suggest.Nearest(word.FindString(key.Value), all); near != "" {
				p.Fault(place(key), "%s; did you mean %s?", cause, near)
			} else if entry[1].Anchor == "" { // Otherwise it only holds a value for aliases.
				p.Fault(place(key), "%s", cause)
			}
		}
	}
	return fields
}

// each returns a list's items, or any other value alone.
func (p *parser) each(n *yaml.Node) []*yaml.Node {
	switch {
	case n == nil || p.Err != nil:
		return nil
	case n.Kind == yaml.SequenceNode:
		return n.Content
	}
	return []*yaml.Node{n}
}

// text returns a single value as it is written, whatever type YAML would give it.
func (p *parser) text(n *yaml.Node) string {
	if p.spend(n); n.Kind != yaml.ScalarNode {
		p.Fault(place(n), "expected a single value; put it in quotes if it holds a bracket, a comma or a colon and a space")
	}
	return n.Value
}
