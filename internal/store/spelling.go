package store

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Most stores keep some literals by value. Two quads that differ only in a value's spelling are then one, and removing
// either removes it. That takes a spelling that is not the usual one, or two datatypes or tags under one predicate.

// usualForms match the one spelling that each value gets from a column of the matching SQL type.
var usualForms = map[string]*regexp.Regexp{
	"decimal":  regexp.MustCompile(`^(0|-?[1-9]\d*|-?(0|[1-9]\d*)\.\d*[1-9])$`),
	"double":   regexp.MustCompile(`^(NaN|-?INF|-?0\.0E0|-?[1-9]\.(0|\d*[1-9])E(0|-?[1-9]\d*))$`),
	"boolean":  regexp.MustCompile(`^(true|false)$`),
	"date":     regexp.MustCompile(`^-?\d+-\d\d-\d\dZ?$`),
	"time":     regexp.MustCompile(`^([01]\d|2[0-3]):\d\d:\d\d(\.\d*[1-9])?Z?$`),
	"dateTime": regexp.MustCompile(`^-?\d+-\d\d-\d\dT([01]\d|2[0-3]):\d\d:\d\d(\.\d*[1-9])?Z?$`),
	"duration": regexp.MustCompile(`^(PT0S|-?P([1-9]\d*Y)?(([1-9]|1[01])M)?([1-9]\d*D)?(T(([1-9]|1\d|2[0-3])H)?(([1-9]|[1-5]\d)M)?(([1-9]|[1-5]\d|[1-5]?\d\.\d*[1-9])S)?)?)$`),
}

// valueKind returns a key of usualForms for a datatype that stores keep by value, and the family of datatypes whose
// values some store takes for the same. Both are "" for other datatypes.
func valueKind(datatype string) (form, family string) {
	switch name, _ := strings.CutPrefix(datatype, rdf.XSD); name {
	case "decimal", "integer", "long", "int", "short", "byte", "unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte",
		"nonNegativeInteger", "positiveInteger", "nonPositiveInteger", "negativeInteger":
		return "decimal", "number"
	case "double", "float":
		return "double", "number"
	case "boolean":
		return name, "number"
	case "dateTime", "dateTimeStamp":
		return "dateTime", "instant"
	case "date":
		return name, "instant"
	case "time":
		return name, name
	case "duration", "dayTimeDuration", "yearMonthDuration":
		return "duration", "duration"
	}
	return "", ""
}

// maxWatched bounds the memory of spellings.
const maxWatched = 10_000

// spellings watches the quads that are added for the first sign that a store may merge two, once for each predicate.
type spellings map[spellingKey]*firstSpelling

type spellingKey struct{ predicate, family string }

type firstSpelling struct {
	datatypeOrTag string
	named         bool
}

// risk says why the store may take a quad for another, or "".
func (s spellings) risk(q rdf.Quad) string {
	form, family := valueKind(q.Object.Datatype)
	if q.Object.Language != "" {
		family = "@" + strings.ToLower(q.Object.Language)
	}
	if family == "" || q.Graph == stateGraph {
		return ""
	}
	key, label := spellingKey{q.Predicate.Value, family}, q.Object.Datatype+q.Object.Language
	first := s[key]
	if first == nil {
		if first = (&firstSpelling{datatypeOrTag: label}); len(s) == maxWatched {
			clear(s)
		}
		s[spellingKey{strings.Clone(key.predicate), family}] = first
	}
	switch {
	case first.named:
	case first.datatypeOrTag != label:
		first.named = true
		return "the predicate also has literals of " + first.datatypeOrTag
	case form != "" && !usualForms[form].MatchString(q.Object.Value):
		first.named = true
		return "the value has other spellings"
	case q.Object.Datatype == rdf.XSD+"decimal" && len(strings.TrimLeft(strings.Replace(q.Object.Value, ".", "", 1), "-")) > 16:
		first.named = true
		return "it has more digits than some stores keep"
	}
	return ""
}

// warnOfMerging names a predicate before the store can lose any of its quads.
func (w *Writer) warnOfMerging(q rdf.Quad) {
	if why := w.spellings.risk(q); why != "" {
		w.log.Warn("a store that keeps literals by value takes two spellings of one value for one quad, and removing either removes it. "+
			"If a subject can have both, make the mapping write one. --adopt restores what was lost",
			"quad", changeset.Harmless(fmt.Sprintf("%.500s", q)), "cause", why)
	}
}
