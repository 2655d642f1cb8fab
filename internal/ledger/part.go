package ledger

import (
	"bytes"
	"strings"
)

// PagesPerPart bounds the ledger pages that a look at a subject holds.
const PagesPerPart = 6

// Part is a stretch of a subject's entries.
type Part struct {
	Entries []Entry
	// Next is where the following part begins, or nil if this is the last.
	Next []byte
}

// KeyFrom is where the ledger has a subject's pages from a bound on.
func KeyFrom(subject string, bound []byte) []byte { return append([]byte(subject+"\x00"), bound...) }

// Part returns the entries of a subject, given as the ledger names it, from a bound on.
func (p *Partition) Part(subject string, from []byte) (part Part, err error) {
	pages := 0
	cursor, err := p.Scan(KeyFrom(subject, from), func(page Page) bool {
		if page.Subject != subject {
			return false
		}
		part.Entries = append(part.Entries, page.Entries...)
		pages += min(len(page.Entries), 1)
		return pages < PagesPerPart
	})
	if bound, more := bytes.CutPrefix(cursor, KeyFrom(subject, nil)); more {
		part.Next = bound
	}
	return part, err
}

// Subjects lists the first subjects that start with a prefix.
func (p *Partition) Subjects(prefix string, limit int) (subjects []string, err error) {
	for from := prefix; len(subjects) < limit; {
		var subject string
		first := func(page Page) bool {
			if len(page.Entries) > 0 {
				subject = page.Subject
			}
			return subject == "" && strings.HasPrefix(page.Subject, prefix)
		}
		if _, err := p.Scan([]byte(from), first); err != nil {
			return nil, err
		}
		if subject == "" || !strings.HasPrefix(subject, prefix) {
			break
		}
		subjects, from = append(subjects, subject), subject+"\x01"
	}
	return subjects, nil
}
