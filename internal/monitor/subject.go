package monitor

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// searchTimeout bounds the reading of another worker's partition of the ledger.
const searchTimeout = 30 * time.Second

// subjectAnswer is a part of what was published about a subject.
type subjectAnswer struct {
	Subject term      `json:"subject"`
	Entries []support `json:"entries"`
	// Next is the "from" that asks for the following part.
	Next string `json:"next,omitempty"`
	// Searched says that another worker renders the subject, so that the ledger topic had to be read.
	Searched bool `json:"searched"`
}

// support is one reason why a quad exists.
type support struct {
	quad
	// Key is equal for the supports of one quad.
	Key string `json:"key"`
	// Rule is 0 for a rule of an earlier mapping, whose entries are yet to be retired.
	Rule       int    `json:"rule"`
	TriplesMap string `json:"triples_map,omitempty"`
	Place      string `json:"place,omitempty"`
	// Row has the columns behind the subject.
	Row string `json:"row,omitempty"`
	inference
}

// expand turns what people type into the start of an N-Quads term: a prefixed name, an IRI with or without brackets, or a blank node.
func (n names) expand(typed string) string {
	typed = strings.TrimSpace(typed)
	prefix, local, qualified := strings.Cut(typed, ":")
	namespace, known := n[prefix]
	switch {
	case strings.HasPrefix(typed, "_:"):
		label, _, _ := strings.Cut(typed, "g") // The ledger has a blank node without the scope that follows its hex digits.
		return label
	case qualified && known && !strings.HasPrefix(local, "//"):
		return "<" + namespace + local
	}
	return "<" + strings.TrimSuffix(strings.TrimPrefix(typed, "<"), ">")
}

func (m *Monitor) subject(w *watched, r *http.Request) (any, error) {
	typed, names := r.FormValue("q"), names(w.Prefixes)
	from, err := base64.RawURLEncoding.DecodeString(r.FormValue("from"))
	switch {
	case err != nil:
		return nil, refusal{http.StatusBadRequest, "from is not the next of an earlier answer"}
	case strings.TrimSpace(typed) == "" || strings.ContainsRune(typed, 0):
		return nil, refusal{http.StatusBadRequest, "q must be a subject: an IRI, a prefixed name or a blank node"}
	case len(typed) > reject.MaxIRIBytes:
		return nil, refusal{http.StatusBadRequest, fmt.Sprintf("no subject is longer than %d bytes", reject.MaxIRIBytes)}
	}
	subject := names.expand(typed)
	if subject[0] == '<' {
		subject += ">"
	}
	var part ledger.Part
	var cached bool
	if number := w.PartitionOf(subject); w.Board.Get().Owned[number] {
		cached, err = w.Shelf.Look(number, func(p *ledger.Partition) (err error) { part, err = p.Part(subject, from); return err })
	}
	if !cached {
		part, err = m.search(r.Context(), w, subject, from)
	}
	if err != nil {
		return nil, err
	}
	answer := subjectAnswer{Subject: names.resource(subject), Entries: []support{}, Next: base64.RawURLEncoding.EncodeToString(part.Next), Searched: !cached}
	plan := w.Plan()
	shown := map[string]bool{} // Entries that differ only in their via look the same.
	for _, entry := range part.Entries {
		if key := string(entry.AppendLine([]byte(entry.Head()), subject)); !shown[key] {
			shown[key], answer.Entries = true, append(answer.Entries, names.support(plan, subject, entry))
		}
	}
	return answer, nil
}

func (m *Monitor) search(ctx context.Context, w *watched, subject string, from []byte) (ledger.Part, error) {
	if !m.searching.TryLock() {
		return ledger.Part{}, refusal{http.StatusTooManyRequests, "Another search is reading the ledger from Kafka. Try again in a moment."}
	}
	defer m.searching.Unlock()
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	part, err := w.Search(ctx, subject, from)
	if err != nil && ctx.Err() != nil {
		err = refusal{http.StatusGatewayTimeout, fmt.Sprintf("Another worker renders this subject, and its partition of the ledger could not be read in %v. "+
			"That worker's page answers at once.", searchTimeout)}
	}
	return part, err
}

func (n names) support(plan *rule.Plan, subject string, entry ledger.Entry) support {
	line := string(entry.AppendLine(nil, subject))
	s := support{quad: n.quad(line), Key: strconv.FormatUint(xxh3.HashString(line), 36)}
	if plan == nil || plan.Rule(entry.Rule()) == nil {
		return s
	}
	r := plan.Rule(entry.Rule())
	s.Rule, s.TriplesMap, s.Place, s.inference = r.Number, r.TriplesMap, r.Place.String(), inferenceOf(r)
	s.Row = show((&rule.DataError{Rule: r, Binding: entry.Fields().Binding}).Row())
	return s
}

// completeSubject lists some subjects that start with what was typed.
func completeSubject(w *watched, r *http.Request) (any, error) {
	const offered = 12
	names := names(w.Prefixes)
	var subjects []string
	for number, caughtUp := range w.Board.Get().Owned {
		if !caughtUp {
			continue
		}
		_, err := w.Shelf.Look(number, func(p *ledger.Partition) error {
			some, err := p.Subjects(names.expand(r.FormValue("q")), offered)
			subjects = append(subjects, some...)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	slices.Sort(subjects)
	terms := []term{}
	for _, subject := range subjects[:min(offered, len(subjects))] {
		terms = append(terms, names.resource(subject))
	}
	return terms, nil
}
