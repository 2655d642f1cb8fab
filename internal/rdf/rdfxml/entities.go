package rdfxml

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The limits on entities, which could otherwise make a small file any size.
const (
	// MaxEntities is the number that a document may declare.
	MaxEntities = 10_000
	// MaxEntityBytes is the length of one, with those that it uses written out.
	MaxEntityBytes = 64 << 10
	// MaxExpandedBytes is the length of all their uses together, in the document and in each other.
	MaxExpandedBytes = 64 << 20
)

var (
	// declaration also matches other quoted text, so that nothing inside that is taken for one.
	declaration = regexp.MustCompile(`<!ENTITY\s+(%\s+)?([^\s"'>]+)\s+(?:"([^"]*)"|'([^']*)'|(SYSTEM|PUBLIC))|<!ATTLIST[^>"']*["']|"[^"]*"|'[^']*'`)
	reference   = regexp.MustCompile(`&[^\s&;<]+;`)
	predefined  = map[string]string{"lt": "<", "gt": ">", "amp": "&", "apos": "'", "quot": `"`}
)

// doctype gives the decoder the entities of a DOCTYPE, which begins at start. An external DTD is not read.
func (p *parser) doctype(text string, start int) {
	declared := map[string]string{}
	var names []string
	for len(text) > 0 && p.Err == nil {
		m := declaration.FindStringSubmatch(text)
		if m == nil {
			break
		}
		text = text[strings.Index(text, m[0])+len(m[0]):]
		_, again := declared[m[2]]
		switch {
		case strings.HasPrefix(m[0], "<!ATTLIST"):
			p.failAt(start, "the DOCTYPE gives attributes default values, which is not supported: write them in the elements")
		case m[2] == "" || again:
		case m[5] != "":
			p.failAt(start, "the entity %.60s is external, and is never fetched: write its text in this file", m[2])
		case m[1] != "":
			p.failAt(start, "the parameter entity %.60s is not supported: write its text where it is used", m[2])
		case len(names) == MaxEntities:
			p.failAt(start, "the DOCTYPE has more than the limit of %d entities", MaxEntities)
		default:
			declared[m[2]], names = m[3]+m[4], append(names, m[2])
		}
	}
	e := expander{parser: p, declared: declared, start: start}
	for _, name := range names {
		e.expand(name, 0)
	}
	// The decoder would write out all uses in one text before anything could stop it.
	for offset := int(p.decoder.InputOffset()); p.Err == nil; {
		use := reference.FindStringIndex(p.scanner.Text[offset:])
		if use == nil {
			break
		}
		e.count(len(p.decoder.Entity[p.scanner.Text[offset+use[0]+1:offset+use[1]-1]]), offset+use[0])
		offset += use[1]
	}
}

type expander struct {
	*parser
	declared     map[string]string
	start, bytes int
}

func (e *expander) count(bytes, offset int) {
	if e.bytes += bytes; e.bytes > MaxExpandedBytes {
		e.failAt(offset, "written out, the entities pass the limit of %d MiB", MaxExpandedBytes>>20)
	}
}

func (e *expander) expand(name string, depth int) string {
	if text, done := e.decoder.Entity[name]; done {
		return text
	}
	text, known := e.declared[name]
	switch {
	case !known:
		e.failAt(e.start, "the entity &%.60s; is not declared", name)
	case depth > maxDepth:
		e.failAt(e.start, "the entity %.60s uses itself, or entities nest deeper than the limit of %d", name, maxDepth)
	case strings.Contains(text, "<"):
		e.failAt(e.start, "the entity %.60s holds markup, which is not supported: write it where it is used", name)
	}
	length := 0
	within := func(bytes int) bool {
		if length += bytes; length > MaxEntityBytes {
			e.failAt(e.start, "written out, the entity %.60s passes the limit of %d KiB", name, MaxEntityBytes>>10)
		}
		return e.Err == nil
	}
	if !within(len(text)) {
		return ""
	}
	text = reference.ReplaceAllStringFunc(text, func(use string) string {
		if e.Err != nil {
			return ""
		}
		part := e.replacement(use[1:len(use)-1], depth)
		within(len(part) - len(use))
		return part
	})
	e.count(len(text), e.start)
	e.decoder.Entity[name] = text
	return text
}

func (e *expander) replacement(name string, depth int) string {
	if text, ok := predefined[name]; ok {
		return text
	}
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		return e.expand(name, depth+1)
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 21)
	if err != nil || !utf8.ValidRune(rune(code)) {
		e.failAt(e.start, "&%.20s; is no character", name)
	}
	return string(rune(code))
}
