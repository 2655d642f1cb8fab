package term

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// compileIRITemplate tries to settle once what would otherwise be checked on every row.
func (g *Generator) compileIRITemplate() {
	g.encode = true
	fixed := slices.Clone(g.fixed)
	if neverScheme(fixed) {
		fixed[0] = g.base + fixed[0]
	}
	// Past the authority, an encoded value is valid anywhere but inside a
	// percent escape. The probe is no hexadecimal digit, so it finds those.
	if pastAuthority(fixed[0]) && rdf.CheckIRI([]byte(strings.Join(fixed, "x"))) == nil {
		g.fixed, g.proven = fixed, true
	}
}

// neverScheme reports whether no values can make the template begin with a scheme.
// An encoded value holds no colon, so the scheme would end at the first fixed one.
func neverScheme(fixed []string) bool {
	before, _, hasColon := strings.Cut(strings.Join(fixed, ""), ":")
	return !hasColon || strings.ContainsAny(before, "/?#")
}

// pastAuthority reports whether all that can follow prefix is path, query or fragment.
func pastAuthority(prefix string) bool {
	scheme := rdf.SchemeLength(prefix)
	if scheme == 0 {
		return false
	}
	rest, hasAuthority := strings.CutPrefix(prefix[scheme:], "//")
	if hasAuthority {
		return strings.ContainsAny(rest, "/?#")
	}
	return rest != "" && rest != "/"
}

func (g *Generator) appendIRI(dst []byte, values [][]byte) ([]byte, error) {
	start := len(dst) + 1
	dst, err := g.fill(append(dst, '<'), values)
	if err != nil || g.proven {
		return append(dst, '>'), err
	}
	if rdf.SchemeLength(dst[start:]) == 0 {
		if g.base == "" {
			return dst, fmt.Errorf("%s is a relative IRI, and there is no base IRI: set --base-iri", quote(dst[start:]))
		}
		// R2RML prepends the base; it does not resolve against it.
		end := len(dst)
		dst = append(dst, g.base...)
		copy(dst[start+len(g.base):], dst[start:end])
		copy(dst[start:], g.base)
	}
	if err := rdf.CheckIRI(dst[start:]); err != nil {
		return dst, fmt.Errorf("%s is not a valid IRI: %w", quote(dst[start:]), err)
	}
	return append(dst, '>'), nil
}

var unreserved = func() (table [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~" {
		table[c] = true
	}
	return table
}()

// makeIRISafe percent-encodes all of dst[start:] that is not iunreserved in RFC 3987.
func makeIRISafe(dst []byte, start int) []byte {
	const hex = "0123456789ABCDEF"
	end := len(dst)
	for start < end && unreserved[dst[start]] {
		start++
	}
	if start == end {
		return dst
	}
	for rest := dst[start:end]; len(rest) > 0; {
		c, size := rest[0], 1
		safe := unreserved[c]
		if c >= utf8.RuneSelf {
			var r rune
			r, size = utf8.DecodeRune(rest)
			safe = rdf.IsUCSChar(r)
		}
		for _, c := range rest[:size] {
			if safe {
				dst = append(dst, c)
			} else {
				dst = append(dst, '%', hex[c>>4], hex[c&15])
			}
		}
		rest = rest[size:]
	}
	return append(dst[:start], dst[end:]...)
}
