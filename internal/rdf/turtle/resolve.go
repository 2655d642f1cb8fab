package turtle

import (
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// reference is an IRI's parts, each with its own delimiter, so that an empty
// part differs from an absent one.
type reference struct {
	scheme, authority, path, query, fragment string
}

func split(iri string) (r reference) {
	cutAt := func(i int) (tail string) {
		if i >= 0 {
			iri, tail = iri[:i], iri[i:]
		}
		return tail
	}
	r.fragment = cutAt(strings.IndexByte(iri, '#'))
	r.query = cutAt(strings.IndexByte(iri, '?'))
	scheme := rdf.SchemeLength(iri)
	r.scheme, r.path = iri[:scheme], iri[scheme:]
	if rest, ok := strings.CutPrefix(r.path, "//"); ok {
		host, _, _ := strings.Cut(rest, "/")
		r.authority, r.path = r.path[:2+len(host)], rest[len(host):]
	}
	return r
}

// resolve follows RFC 3986 section 5.2 for a reference without a scheme.
// net/url will not do: it percent-encodes what IRIs keep, and drops an empty fragment.
func resolve(base, relative string) string {
	b, r := split(base), split(relative)
	switch {
	case r.authority != "":
		b.authority, b.path = r.authority, removeDots(r.path)
	case r.path == "":
		if r.query == "" {
			r.query = b.query
		}
	case r.path[0] == '/':
		b.path = removeDots(r.path)
	case b.authority != "" && b.path == "":
		b.path = removeDots("/" + r.path)
	default:
		b.path = removeDots(b.path[:strings.LastIndexByte(b.path, '/')+1] + r.path)
	}
	return b.scheme + b.authority + b.path + r.query + r.fragment
}

func removeDots(path string) string {
	if !strings.Contains(path, ".") {
		return path
	}
	root := ""
	if path[0] == '/' {
		root, path = "/", path[1:]
	}
	var kept []string
	endsInDots := false
	for segment := range strings.SplitSeq(path, "/") {
		endsInDots = segment == "." || segment == ".."
		if !endsInDots {
			kept = append(kept, segment)
		} else if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
	}
	if endsInDots {
		kept = append(kept, "")
	}
	return root + strings.Join(kept, "/")
}
