package ledger

import "github.com/zeebo/xxh3"

// Lines prints the quads of pages that come in order, each quad once.
// It remembers a hash for each quad of the subject at hand.
type Lines struct {
	subject string
	seen    map[xxh3.Uint128]struct{}
	text    []byte
}

// Of returns the N-Quads of a page that no earlier entry supports. They are valid until the next call.
func (l *Lines) Of(page Page) []byte {
	const reusable = 1 << 10 // Clearing a large map for each small subject would be slow.
	if page.Subject != l.subject && (l.seen == nil || len(l.seen) > reusable) {
		l.seen = map[xxh3.Uint128]struct{}{}
	} else if page.Subject != l.subject {
		clear(l.seen)
	}
	l.subject, l.text = page.Subject, l.text[:0]
	for _, e := range page.Entries {
		hash := xxh3.HashString128(e.quadKey())
		if _, repeated := l.seen[hash]; !repeated {
			l.seen[hash], l.text = struct{}{}, e.AppendLine(l.text, page.Subject)
		}
	}
	return l.text
}
