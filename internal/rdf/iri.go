package rdf

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"unicode/utf8"
)

// The parts of an IRI in which an ASCII character may stand unencoded (RFC 3987).
const (
	inScheme = 1 << iota
	inHost
	inUser
	inPath
	inQuery
	inFragment
)

var iriParts = func() (table [256]uint8) {
	allow := func(chars string, parts uint8) {
		for _, c := range chars {
			table[c] |= parts
		}
	}
	const tail = inPath | inQuery | inFragment
	allow("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-.", inScheme|inHost|inUser|tail)
	allow("_~!$&'()*,;=", inHost|inUser|tail)
	allow(":", inUser|tail)
	allow("@/", tail)
	allow("?", inQuery|inFragment)
	return table
}()

// SchemeLength returns the length of the scheme and its colon, or 0 for a relative IRI.
func SchemeLength[Text string | []byte](iri Text) int {
	if len(iri) == 0 || iri[0]|0x20 < 'a' || iri[0]|0x20 > 'z' {
		return 0
	}
	i := 1
	for i < len(iri) && iriParts[iri[i]]&inScheme != 0 {
		i++
	}
	if i == len(iri) || iri[i] != ':' {
		return 0
	}
	return i + 1
}

// IsUCSChar reports whether r is a character beyond ASCII that IRIs hold unencoded.
func IsUCSChar(r rune) bool {
	if r < 0x10000 {
		return 0xA0 <= r && r <= 0xD7FF || 0xF900 <= r && r <= 0xFDCF || 0xFDF0 <= r && r <= 0xFFEF
	}
	return r&0xFFFF <= 0xFFFD && (r < 0xE0000 || 0xE1000 <= r && r < 0xF0000)
}

func isPrivate(r rune) bool {
	return 0xE000 <= r && r <= 0xF8FF || r >= 0xF0000 && r&0xFFFF <= 0xFFFD
}

// CheckIRI says why iri is not an IRI with a scheme by RFC 3987, or returns nil.
func CheckIRI(iri []byte) error {
	scheme := SchemeLength(iri)
	if scheme == 0 {
		return errors.New("it has no scheme")
	}
	rest := iri[scheme:]
	if len(rest) >= 2 && rest[0] == '/' && rest[1] == '/' {
		end := 2
		for end < len(rest) && rest[end] != '/' && rest[end] != '?' && rest[end] != '#' {
			end++
		}
		if err := checkAuthority(rest[2:end]); err != nil {
			return err
		}
		rest = rest[end:]
	}
	rest = skipPart(rest, inPath)
	if len(rest) > 0 && rest[0] == '?' {
		rest = skipPart(rest[1:], inQuery)
	}
	if len(rest) > 0 && rest[0] == '#' {
		rest = skipPart(rest[1:], inFragment)
	}
	return leftOver(rest)
}

func checkAuthority(authority []byte) error {
	if at := bytes.IndexByte(authority, '@'); at >= 0 {
		if err := leftOver(skipPart(authority[:at], inUser)); err != nil {
			return err
		}
		authority = authority[at+1:]
	}
	rest := skipPart(authority, inHost)
	if len(authority) > 0 && authority[0] == '[' {
		end := bytes.IndexByte(authority, ']')
		if end < 0 || !isIPLiteral(string(authority[1:end])) {
			return errors.New("its host in brackets is no IPv6 address")
		}
		rest = authority[end+1:]
	}
	if len(rest) == 0 || rest[0] != ':' {
		return leftOver(rest)
	}
	for _, c := range rest[1:] {
		if c < '0' || c > '9' {
			return errors.New("its port is not a number")
		}
	}
	return nil
}

var futureAddress = regexp.MustCompile(`^[vV][0-9A-Fa-f]+\.[-A-Za-z0-9._~!$&'()*+,;=:]+$`)

func isIPLiteral(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.Is6() && address.Zone() == "" || futureAddress.MatchString(host)
}

// skipPart returns text from the first character that the part cannot hold.
func skipPart(text []byte, part uint8) []byte {
	i := 0
	for i < len(text) {
		switch c := text[i]; {
		case iriParts[c]&part != 0:
			i++
		case c == '%' && i+2 < len(text) && IsHexDigit(text[i+1]) && IsHexDigit(text[i+2]):
			i += 3
		default:
			r, size := utf8.DecodeRune(text[i:])
			if !IsUCSChar(r) && (part != inQuery || !isPrivate(r)) {
				return text[i:]
			}
			i += size
		}
	}
	return nil
}

// IsHexDigit reports whether c is a hexadecimal digit in either case.
func IsHexDigit(c byte) bool {
	return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f'
}

func leftOver(rest []byte) error {
	if len(rest) == 0 {
		return nil
	}
	switch r, size := utf8.DecodeRune(rest); {
	case r == '%':
		return errors.New("a % is not followed by two hexadecimal digits")
	case r == utf8.RuneError && size == 1:
		return errors.New("it is not UTF-8")
	default:
		return fmt.Errorf("it holds %q where that must be percent-encoded", r)
	}
}
