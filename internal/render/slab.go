package render

import "strings"

// A batch makes a great many small things that all end with it. Taking them from slabs spares the allocator and the collector.

const largestSlab = 64 << 10

// textSlab makes strings.
type textSlab struct{ text strings.Builder }

func (s *textSlab) keep(text []byte) string {
	if s.text.Cap()-s.text.Len() < len(text) {
		size := max(min(2*s.text.Cap(), largestSlab), 4*len(text))
		s.text.Reset()
		s.text.Grow(min(size, max(largestSlab, len(text))))
	}
	at := s.text.Len()
	s.text.Write(text)
	return s.text.String()[at:]
}

// slab makes values.
type slab[T any] struct {
	free []T
	size int
}

// take returns n zero values, with no room to append in place.
func (s *slab[T]) take(n int) []T {
	if len(s.free) < n {
		s.size = min(max(2*s.size, 8), 1024)
		s.free = make([]T, max(s.size, n))
	}
	taken := s.free[:n:n]
	s.free = s.free[n:]
	return taken
}
