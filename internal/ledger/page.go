package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"
	"strings"
)

// A small subject is a single page, marked whole. A larger one is cut into
// pages, so that a change costs a few of them whatever the size of its subject.
//
// A page's key is its subject, NUL, and its end. It holds the entries that lie
// below that end and not below the end of the page before.
const (
	// wholeSize and pageSize are the sizes, before encoding, past which either kind of page splits.
	wholeSize = 16 << 10
	pageSize  = 4 << 10
	// maxPageSize is more than a page with the longest entry takes.
	maxPageSize = 2 << 20
)

// End is above every entry, as no binding's length starts like its last part. It is the end of a subject's last page.
const End = "\xff\xff\xff\xff\xff\xff\xff\xff" + "\xff\xff\xff"

// appendPageKey leaves End out, as nearly every page has it, and puts a byte before any other end to keep the order.
func appendPageKey(dst []byte, subject, end string) []byte {
	if dst = append(append(dst, subject...), 0); end == End {
		return append(dst, lastPage)
	}
	return append(append(dst, innerPage), end...)
}

const (
	innerPage = 1
	lastPage  = 2
)

// Page is a decoded page.
type Page struct {
	Subject string
	// Entries are those that support quads. WithTraces has them all, and is never empty.
	Entries, WithTraces []Entry
}

// Subject returns the subject of a record that holds or deletes a page.
func (r Record) Subject() string {
	subject, _, _ := bytes.Cut(r.Key, []byte{0})
	return string(subject)
}

// Page decodes a record that holds a page.
func (r Record) Page() (Page, error) {
	entries, _, err := decodePage(r.Value)
	page := Page{Subject: r.Subject(), Entries: entries, WithTraces: entries}
	if hasTraces(r.Value) {
		page.Entries = slices.DeleteFunc(slices.Clone(entries), Entry.IsTrace)
	}
	return page, err
}

// appendPage encodes a page: the format, 1 if it is whole, and the number and total size of its entries. Each
// entry is then the lengths that it shares with the start and with the end of the one before, and the rest as a field.
//
// In a page with traces, the end is shared with the last entry of the same kind, and its length is doubled, plus 1 for a trace.
func appendPage(dst []byte, entries []Entry, whole bool) []byte {
	traces := slices.ContainsFunc(entries, Entry.IsTrace)
	if dst = append(dst, plainFormat, 0); traces {
		dst[len(dst)-2] = Format
	}
	if whole {
		dst[len(dst)-1] = 1
	}
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(entries))), uint64(Size(entries)))
	var previous Entry
	var lastOfKind [2]Entry
	for _, entry := range entries {
		start, kind := commonPrefix(previous, entry), 0
		if entry.IsTrace() {
			kind = 1
		}
		end := commonSuffix(lastOfKind[kind], entry[start:])
		stored := end
		if traces {
			stored = end<<1 | kind
		}
		dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(start)), uint64(stored))
		dst, previous, lastOfKind[kind] = appendField(dst, string(entry[start:len(entry)-end])), entry, entry
	}
	return dst
}

func isWhole(value []byte) bool { return len(value) > 1 && value[1] == 1 }

func hasTraces(value []byte) bool { return len(value) > 0 && value[0] > plainFormat }

var errMalformedPage = errors.New("the ledger holds a malformed page")

func decodePage(value []byte) (entries []Entry, whole bool, err error) {
	if err := checkFormat(value); err != nil {
		return nil, false, err
	}
	kind, rest := cutNumber(string(value[1:]))
	count, rest := cutNumber(rest)
	size, rest := cutNumber(rest)
	if kind > 1 || count < 1 || size < 0 || size > maxPageSize || count > len(rest) {
		return nil, false, errMalformedPage
	}
	entries = make([]Entry, count)
	var text strings.Builder
	text.Grow(size)
	var previous string
	var lastOfKind [2]string
	var fields Fields
	for i := range entries {
		var start, end, trace int
		var middle string
		start, rest = cutNumber(rest)
		end, rest = cutNumber(rest)
		middle, rest = cut(rest)
		if hasTraces(value) {
			end, trace = end>>1, end&1
		}
		at, like := text.Len(), lastOfKind[trace]
		if start < 0 || end < 0 || start > len(previous) || end > len(like) || at+start+len(middle)+end > size {
			return nil, false, errMalformedPage
		}
		text.WriteString(previous[:start])
		text.WriteString(middle)
		text.WriteString(like[len(like)-end:])
		previous = text.String()[at:]
		entries[i], lastOfKind[trace] = Entry(previous), previous
		if len(previous) <= ruleSize || entries[i].IsTrace() != (trace == 1) || !entries[i].parse(&fields) {
			return nil, false, errMalformedPage
		}
	}
	if rest != "" {
		return nil, false, errMalformedPage
	}
	return entries, kind == 1, nil
}

// Size returns the bytes that some entries take.
func Size(entries []Entry) (size int) {
	for _, e := range entries {
		size += len(e)
	}
	return size
}

func word(e Entry) uint64 { return binary.LittleEndian.Uint64([]byte(e[:8])) }

func commonPrefix(a, b Entry) (n int) {
	limit := min(len(a), len(b))
	for ; n+8 <= limit; n += 8 {
		if differing := word(a[n:]) ^ word(b[n:]); differing != 0 {
			return n + bits.TrailingZeros64(differing)/8
		}
	}
	for n < limit && a[n] == b[n] {
		n++
	}
	return n
}

func commonSuffix(a, b Entry) (n int) {
	limit := min(len(a), len(b))
	for ; n+8 <= limit; n += 8 {
		if differing := word(a[len(a)-n-8:]) ^ word(b[len(b)-n-8:]); differing != 0 {
			return n + bits.LeadingZeros64(differing)/8
		}
	}
	for n < limit && a[len(a)-n-1] == b[len(b)-n-1] {
		n++
	}
	return n
}

// fitting returns how many entries go in the next page. A page that splits is left with room to grow.
func fitting(entries []Entry) int {
	size, withRoom := 0, 1
	for i, entry := range entries {
		if size += len(entry); size > pageSize {
			return withRoom
		} else if size <= pageSize*2/3 {
			withRoom = i + 1
		}
	}
	return len(entries)
}

// separator returns the shortest key above a and not above b.
func separator(a, b Entry) string { return string(b[:commonPrefix(a, b)+1]) }
