package r2rml

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

func TestRead(t *testing.T) {
	write := func(name string) string {
		path := filepath.Join(t.TempDir(), name+".ttl")
		text := `@prefix rr: <` + namespace + `> . <#` + name + `> rr:logicalTable [ rr:tableName "t" ]; rr:subject <a:s> .`
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	a, b := write("a"), write("b")
	m, err := Read(a, b)
	if err != nil || len(m.TriplesMaps) != 2 || m.TriplesMaps[1].Name != "<#b>" || m.TriplesMaps[1].Place.File != b {
		t.Errorf("two files: got %v, %v", m, err)
	}
	if m, err := Read(a, b+".missing"); m != nil || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: got %v, %v", m, err)
	}
	if err := os.Truncate(a, 1<<25); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(a); err == nil || err.Error() != a+": the mapping is larger than the limit of 16 MiB" {
		t.Errorf("a large file: got %v", err)
	}
}

func TestKindsConvertByNumber(t *testing.T) {
	for public, internal := range map[Kind]rdf.Kind{IRI: rdf.IRI, Blank: rdf.Blank, Literal: rdf.Literal} {
		if rdf.Kind(public) != internal {
			t.Errorf("%v is %d here, and %d in package rdf", internal, public, internal)
		}
	}
}
