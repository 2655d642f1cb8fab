// Package reject holds the limits of the stream, and the record for an event or a row that it refuses.
package reject

import (
	"fmt"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// Limits of the stream, which keep every record under a broker's default limit.
const (
	// MaxLiteralBytes bounds a literal as N-Quads writes it, and the columns behind an object.
	MaxLiteralBytes = 256 << 10
	// MaxIRIBytes bounds an IRI, and the columns behind a subject.
	MaxIRIBytes = 16 << 10
)

// Reject is the value of a record of the rejects topic. Its fields are a contract with users.
type Reject struct {
	// Kind is "event" or "row".
	Kind   string `json:"kind"`
	Cause  string `json:"cause"`
	TimeMS int64  `json:"ts_ms"`

	// An event: where it stood in Kafka, and its value, cut short if it is large.
	Topic     string `json:"topic,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
	Offset    *int64 `json:"offset,omitempty"`
	Event     []byte `json:"event,omitempty"`

	// A row: its table and subject columns, and the rule that failed on it.
	Row        string `json:"row,omitempty"`
	TriplesMap string `json:"triples_map,omitempty"`
	Place      string `json:"place,omitempty"`
}

func Row(e *rule.DataError) Reject {
	return Reject{Kind: "row", Cause: e.Cause.Error(), TimeMS: time.Now().UnixMilli(), Row: e.Row(), TriplesMap: e.Rule.TriplesMap, Place: e.Rule.Place.String()}
}

func tooLarge(what string, size, limit int) error {
	return fmt.Errorf("%s takes %d bytes, and the limit is %d", what, size, limit)
}

// CheckSubject returns the reason why a subject cannot be streamed, or nil.
func CheckSubject(subject, binding []byte) error {
	if size := max(len(subject), len(binding)); size > MaxIRIBytes {
		return tooLarge("the subject", size, MaxIRIBytes)
	}
	return nil
}

// CheckQuad returns the reason why the rest of a quad cannot be streamed, or nil.
func CheckQuad(q *rule.Quad, objectBinding []byte) error {
	iri := max(len(q.Predicate), len(q.Graph))
	if q.Object[0] == '<' {
		iri = max(iri, len(q.Object))
	}
	if iri > MaxIRIBytes {
		return tooLarge("an IRI", iri, MaxIRIBytes)
	}
	if size := max(len(q.Object), len(objectBinding)); size > MaxLiteralBytes {
		return tooLarge("the object of "+strings.ToValidUTF8(string(q.Predicate[:min(200, len(q.Predicate))]), ""), size, MaxLiteralBytes)
	}
	return nil
}
