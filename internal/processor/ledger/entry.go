// Package ledger remembers what was published and why: an entry for each quad
// of each cell (rule, subject binding, object binding).
//
// Invariant: a quad is in the published graph exactly while at least one entry
// supports it. Entries hold their quads, so reading or retracting them needs no mapping.
package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
)

// Entry is a stored form whose byte order puts a cell's entries side by side:
//
//	rule (8 bytes), binding, | object key, predicate, graph, scope, | object binding, long object
//
// Each field after the rule has its length before it, as a uvarint. The middle
// part identifies the quad among its subject's.
type Entry string

// longObject is the size past which an object's key is a hash, so that page keys stay short.
const longObject = 256

// Fields are an entry's parts. Terms are N-Quads text, as in rule.Quad.
type Fields struct {
	Rule                            rule.ID
	Binding, ObjectBinding          string
	Predicate, Object, Graph, Scope string
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// AppendCell appends the prefix of all entries of a rule and subject binding.
func AppendCell(dst []byte, id rule.ID, binding string) []byte {
	return appendField(binary.BigEndian.AppendUint64(dst, uint64(id)), binding)
}

// AppendObject narrows a prefix from AppendCell to one object term.
func AppendObject(cell, object []byte) []byte {
	if len(object) <= longObject {
		return appendField(cell, object)
	}
	sum := sha256.Sum256(object)
	sum[0] = 0 // No term starts like this.
	return appendField(cell, sum[:])
}

// AppendEntry appends the entry for a quad of a cell.
func AppendEntry(dst []byte, id rule.ID, binding string, objectBinding []byte, q *rule.Quad) []byte {
	dst = AppendObject(AppendCell(dst, id, binding), q.Object)
	dst = appendField(appendField(appendField(dst, q.Predicate), q.Graph), q.Scope)
	dst = appendField(dst, objectBinding)
	if len(q.Object) <= longObject {
		return append(dst, 0)
	}
	return appendField(dst, q.Object)
}

// cut splits off a field. On malformed text it returns a rest that makes validate fail.
func cut(s string) (field, rest string) {
	size, at := 0, 0
	for shift := 0; at < len(s) && shift < 28; shift += 7 {
		size |= int(s[at]&0x7f) << shift
		at++
		if s[at-1] < 0x80 && size <= len(s)-at {
			return s[at : at+size], s[at+size:]
		} else if s[at-1] < 0x80 {
			break
		}
	}
	return "", "\xff"
}

const ruleSize = 8

// Rule returns the rule that made the entry.
func (e Entry) Rule() rule.ID { return rule.ID(binary.BigEndian.Uint64([]byte(e[:ruleSize]))) }

// Cell returns the prefix that AppendCell makes.
func (e Entry) Cell() string {
	_, rest := cut(string(e[ruleSize:]))
	return string(e[:len(e)-len(rest)])
}

// quadKey is equal for the entries of one subject that support the same quad.
func (e Entry) quadKey() string {
	_, start := cut(string(e[ruleSize:]))
	rest := start
	for range 4 {
		_, rest = cut(rest)
	}
	return start[:len(start)-len(rest)]
}

// Fields takes the entry apart.
func (e Entry) Fields() Fields {
	f, _ := e.parse()
	return f
}

func (e Entry) parse() (f Fields, rest string) {
	var long string
	f.Rule = e.Rule()
	f.Binding, rest = cut(string(e[ruleSize:]))
	f.Object, rest = cut(rest)
	f.Predicate, rest = cut(rest)
	f.Graph, rest = cut(rest)
	f.Scope, rest = cut(rest)
	f.ObjectBinding, rest = cut(rest)
	if long, rest = cut(rest); long != "" {
		f.Object = long
	}
	return f, rest
}

func (e Entry) validate() error {
	if len(e) > ruleSize {
		if f, rest := e.parse(); rest == "" && f.Object != "" {
			return nil
		}
	}
	return errors.New("a ledger page holds a malformed entry")
}

// AppendLine appends the entry's quad as a line of N-Quads.
func (e Entry) AppendLine(dst []byte, subject string) []byte {
	f := e.Fields()
	return rule.AppendLine(dst, subject, f.Predicate, f.Object, f.Graph, f.Scope)
}

// Quads returns one entry for each quad that some entries of one subject support.
func Quads(entries []Entry) []Entry {
	seen := make(map[string]struct{}, len(entries))
	distinct := make([]Entry, 0, len(entries))
	for _, e := range entries {
		key := e.quadKey()
		if _, ok := seen[key]; !ok {
			seen[key], distinct = struct{}{}, append(distinct, e)
		}
	}
	return distinct
}
