// Package ledger remembers what was published and why: an entry for each quad
// of each cell (rule, subject binding, via, object binding).
//
// Invariant: a quad is in the published graph exactly while at least one entry
// supports it. Entries hold their quads, so reading or retracting them needs no mapping.
package ledger

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// Entry is a stored form whose byte order puts side by side all that one mark covers:
//
//	rule (8 bytes), binding, via, NUL, object binding | object, predicate, graph, scope | long binding, long object
//
// Each field but the rule and the via has its length before it, as a uvarint.
// The middle part identifies the quad among its subject's. A trace has a form of its own.
type Entry string

// longField is the size past which an object or its binding stands in the key as a hash, so that page keys stay short.
const longField = 256

// Fields are an entry's parts. Terms are N-Quads text, as in rule.Quad.
type Fields struct {
	Rule                            rule.ID
	Binding, ObjectBinding          string
	Via                             rule.Via
	Predicate, Object, Graph, Scope string
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func appendKey[T string | []byte](dst []byte, field T) []byte {
	if len(field) <= longField {
		return appendField(dst, field)
	}
	sum := sha256.Sum256([]byte(field))
	return appendField(dst, sum[:])
}

func appendIfLong(dst, field []byte) []byte {
	if len(field) <= longField {
		return append(dst, 0)
	}
	return appendField(dst, field)
}

// AppendPrefix appends the prefix of the entries of a rule and subject binding whose via starts with this one.
func AppendPrefix[T rule.Via | []byte](dst []byte, id rule.ID, binding string, via T) []byte {
	return append(appendField(binary.BigEndian.AppendUint64(dst, uint64(id)), binding), via...)
}

// AppendObject narrows a prefix that has a whole via to one cell.
func AppendObject[T string | []byte](prefix []byte, objectBinding T) []byte {
	return appendKey(append(prefix, 0), objectBinding)
}

// AppendEntry appends the entry for a quad of a cell.
func AppendEntry(dst []byte, id rule.ID, binding string, via, objectBinding []byte, q *rule.Quad) []byte {
	dst = appendKey(AppendObject(AppendPrefix(dst, id, binding, via), objectBinding), q.Object)
	dst = appendField(appendField(appendField(dst, q.Predicate), q.Graph), q.Scope)
	return appendIfLong(appendIfLong(dst, objectBinding), q.Object)
}

// malformed is a rest from which nothing can be cut.
const malformed = "\xff"

// cut splits off a field.
func cut(s string) (field, rest string) {
	if len(s) > 0 && s[0] < 0x80 && int(s[0]) < len(s) {
		return s[1 : 1+s[0]], s[1+s[0]:]
	}
	size, rest := cutNumber(s)
	if size < 0 || size > len(rest) {
		return "", malformed
	}
	return rest[:size], rest[size:]
}

// cutNumber splits off a uvarint. It gives -1 for text that starts with none.
func cutNumber(s string) (n int, rest string) {
	for at := 0; at < len(s) && at < 4; at++ {
		if n |= int(s[at]&0x7f) << (7 * at); s[at] < 0x80 {
			return n, s[at+1:]
		}
	}
	return -1, malformed
}

func cutVia(s string) (via rule.Via, rest string) {
	for at := 0; at < len(s); at += int(s[at]) {
		if s[at] == 0 {
			return rule.Via(s[:at]), s[at+1:]
		}
	}
	return "", malformed
}

const ruleSize = 8

// Rule returns the rule that made the entry.
func (e Entry) Rule() rule.ID { return rule.ID(binary.BigEndian.Uint64([]byte(e[:ruleSize]))) }

// Head returns the prefix for the entry's rule and subject binding.
func (e Entry) Head() string {
	_, rest := cut(string(e[ruleSize:]))
	return string(e[:len(e)-len(rest)])
}

// quadKey is equal for the entries of one subject that support the same quad.
func (e Entry) quadKey() string {
	_, start := cut(string(e[ruleSize:]))
	_, start = cutVia(start)
	_, start = cut(start)
	rest := start
	for range 4 {
		_, rest = cut(rest)
	}
	return start[:len(start)-len(rest)]
}

// Fields takes the entry apart.
func (e Entry) Fields() (f Fields) {
	e.parse(&f)
	return f
}

func (e Entry) parse(f *Fields) (ok bool) {
	var long, rest string
	f.Rule = e.Rule()
	f.Binding, rest = cut(string(e[ruleSize:]))
	f.Via, rest = cutVia(rest)
	f.ObjectBinding, rest = cut(rest)
	if e.IsTrace() {
		return parseTrace(rest, f)
	}
	f.Object, rest = cut(rest)
	f.Predicate, rest = cut(rest)
	f.Graph, rest = cut(rest)
	f.Scope, rest = cut(rest)
	if long, rest = cut(rest); long != "" {
		f.ObjectBinding = long
	}
	if long, rest = cut(rest); long != "" {
		f.Object = long
	}
	return rest == "" && f.Object != ""
}

// AppendLine appends the entry's quad as a line of N-Quads.
func (e Entry) AppendLine(dst []byte, subject string) []byte {
	var f Fields
	e.parse(&f)
	return rule.AppendLine(dst, subject, f.Predicate, f.Object, f.Graph, f.Scope)
}

// Quads returns one entry for each quad that some entries of one subject support.
func Quads(entries []Entry) (distinct []Entry) {
	for _, s := range appendSupport(nil, nil, entries) {
		distinct = append(distinct, s.entry)
	}
	return distinct
}

// AppendWithout appends the entries of a that b lacks. Both are sorted.
func AppendWithout(dst, a, b []Entry) []Entry {
	for _, e := range a {
		for len(b) > 0 && b[0] < e {
			b = b[1:]
		}
		if len(b) == 0 || b[0] != e {
			dst = append(dst, e)
		}
	}
	return dst
}
