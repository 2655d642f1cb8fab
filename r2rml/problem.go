package r2rml

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Place is a position in a mapping file. Lines and columns count from 1.
type Place struct {
	File         string
	Line, Column int
}

// String returns "file:line:col", or only the file where there is no line.
func (p Place) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// Problem is one fault of a mapping. TriplesMap and Fix may be empty.
type Problem struct {
	Place      Place
	TriplesMap string
	Cause, Fix string
}

// Error returns "file:line:col: triples map: cause; fix".
func (p Problem) Error() string {
	parts := []string{p.Place.String(), p.TriplesMap, p.Cause}
	text := strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ": ")
	if p.Fix != "" {
		text += "; " + p.Fix
	}
	return text
}

// Problems is all the faults that one run found.
type Problems []Problem

// Error returns one problem a line.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Error()
	}
	return strings.Join(lines, "\n")
}

// inDocumentOrder sorts the problems, and keeps one of those that several
// triples maps met in a part that they share.
func (ps Problems) inDocumentOrder(files []File) Problems {
	rank := map[string]int{}
	for i, file := range slices.Backward(files) {
		rank[file.Name] = i
	}
	slices.SortStableFunc(ps, func(a, b Problem) int {
		return cmp.Or(rank[a.Place.File]-rank[b.Place.File], a.Place.Line-b.Place.Line,
			a.Place.Column-b.Place.Column, strings.Compare(a.Cause, b.Cause))
	})
	return slices.CompactFunc(ps, func(a, b Problem) bool { return a.Place == b.Place && a.Cause == b.Cause })
}
