// Package obda reads Ontop's own mapping format.
package obda

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
)

var opening = regexp.MustCompile(`^(\s|[;#].*\n)*\[[A-Za-z]+Declaration\]`)

// Detect reports whether text is in this format.
func Detect(text string) bool { return opening.MatchString(text) }

// field is the text that follows a label, over one line or several.
type field struct {
	at         lex.Position
	start, end int
}

// mapping is a block of three fields.
type mapping struct {
	indent int
	fields map[string]*field
	last   *field
}

type parser struct {
	*draft.Draft
	// lines and the scanner of targets each move only forward, which keeps places cheap.
	lines, targets lex.Scanner
	// text has spaces for the comments.
	text     string
	prefixes map[string]string
}

var comment = regexp.MustCompile(`(?m)^[ \t]*;.*`)

// Read translates a file whose line ends are \n.
func Read(text string) *draft.Draft {
	p := &parser{Draft: draft.New(), prefixes: map[string]string{
		"rdf": rdf.Namespace, "xsd": rdf.XSD, "rdfs": "http://www.w3.org/2000/01/rdf-schema#", "owl": "http://www.w3.org/2002/07/owl#",
	}}
	p.text = comment.ReplaceAllStringFunc(text, func(line string) string {
		if line[0] != ';' && !isRemark(line) {
			return line
		}
		return strings.Repeat(" ", len(line))
	})
	p.lines.Text = p.text
	for _, m := range p.sections() {
		p.translate(m)
	}
	return p.Draft
}

// isRemark tells an indented comment from a target that goes on with "; predicate object".
func isRemark(line string) bool {
	words := strings.Fields(strings.TrimLeft(line, " \t;"))
	return len(words) > 0 && words[0] != "a" && !strings.ContainsAny(words[0], ":<{")
}

var heading = regexp.MustCompile(`^\[([A-Za-z]+)Declaration\]`)

func (p *parser) sections() (mappings []*mapping) {
	var section string
	var current *mapping
	next := 0
	for line := range strings.Lines(p.text) {
		trimmed := strings.TrimSpace(line)
		indent := strings.Index(line, trimmed)
		start := next + indent
		if next += len(line); trimmed == "" || p.Err != nil {
			continue
		}
		at, label := p.lines.PositionAt(start), strings.Fields(trimmed)[0]
		switch head := heading.FindStringSubmatch(trimmed); {
		case head != nil:
			if section, current = head[1], nil; section == "Mapping" && strings.HasSuffix(trimmed, "]]") {
				section = ""
			}
		case section == "Mapping" && trimmed == "]]":
			section, current = "", nil
		case section == "Mapping":
			if label == "mappingId" {
				current = &mapping{indent: indent, fields: map[string]*field{}}
				mappings = append(mappings, current)
			}
			if current != nil {
				current.add(label, indent, field{at, start + len(label), start + len(trimmed)})
			} else if trimmed[0] != '#' {
				p.Fault(at, "expected mappingId")
			}
		case trimmed[0] == '#':
		case section == "Prefix":
			name, namespace, ok := strings.Cut(trimmed, ":")
			if words := strings.Fields(namespace); ok && len(words) == 1 && !strings.ContainsAny(name, " \t") && !strings.HasPrefix(namespace, "//") {
				p.prefixes[name] = strings.Trim(words[0], "<>")
				p.Prefixes[name] = p.prefixes[name]
			} else {
				p.Fault(at, `expected a prefix and its namespace, such as "ex: http://example.com/"`)
			}
		case section == "":
			p.Fault(at, "expected a section such as [MappingDeclaration]")
		} // [SourceDeclaration] names a connection, and the other sections only list names.
	}
	if section == "Mapping" {
		p.Fault(p.lines.PositionAt(len(p.text)), "the ]] that ends the mappings is missing: the file may be cut short")
	}
	return mappings
}

// add takes a line. In a query, a line may begin with a column that is named like a label.
func (m *mapping) add(label string, indent int, line field) {
	isLabel := label == "mappingId" || label == "target" || label == "source"
	if isLabel && m.fields[label] == nil && (indent <= m.indent || m.last != m.fields["source"]) {
		m.fields[label], m.last = &line, &line
	} else {
		m.last.end = line.end
	}
}

func (p *parser) translate(m *mapping) {
	id, target, source := m.fields["mappingId"], m.fields["target"], m.fields["source"]
	name, more, _ := strings.Cut(p.text[id.start:id.end], "\n")
	name = strings.TrimSpace(name)
	switch {
	case p.Err != nil:
		return
	case name == "" || more != "":
		p.Fault(id.at, "expected a name after mappingId, and then a line that begins with target or source")
		return
	case target == nil || source == nil:
		p.Fault(id.at, "the mapping %.100s needs both a target and a source", name)
		return
	}
	p.targets.Text, p.targets.Offset = p.text[:target.end], target.start
	for i, s := range p.target() {
		tm := p.Blank(id.at)
		if tm.Written = name; i > 0 {
			tm.Written = fmt.Sprintf("%s#%d", name, i+1)
		}
		p.Set(p.Part(tm, "logicalTable", source.at), "sqlQuery", draft.Text(strings.TrimSpace(p.text[source.start:source.end]), source.at))
		if s.quoted {
			p.Part(p.Part(tm, "subjectMap", s.subject.At), "quotedTriplesMap", s.subject.At)
			continue
		}
		subject := p.TermMap(tm, "subjectMap", s.subject)
		if s.graph != nil {
			p.TermMap(subject, "graphMap", s.graph)
		}
		for _, pair := range s.pairs {
			predicate, object := pair[0], pair[1]
			if len(predicate.Columns)+len(object.Columns) == 0 && predicate.Fixed[0] == rdf.Type && object.Kind == rdf.IRI {
				p.Set(subject, "class", p.IRI(object.Fixed[0], "<"+object.Fixed[0]+">", object.At))
				continue
			}
			po := p.Part(tm, "predicateObjectMap", predicate.At)
			p.TermMap(po, "predicateMap", predicate)
			p.TermMap(po, "objectMap", object)
		}
	}
}
