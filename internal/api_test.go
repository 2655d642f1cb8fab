package internal

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A program cannot name an internal type, and we could no longer change one that it reaches.
func TestPublicAPIHasNoInternalType(t *testing.T) {
	var public []listedPackage
	var paths []string
	for _, p := range goList(t, "../...") {
		if p.Name != "main" && !isInternal(p.ImportPath) && len(p.GoFiles) > 0 {
			public, paths = append(public, p), append(paths, p.ImportPath)
		}
	}
	if !slices.ContainsFunc(public, func(p listedPackage) bool { return p.Name == "feed" }) {
		t.Fatalf("package feed is not among %v", paths)
	}
	imports := importerOf(t, paths...)
	for _, p := range public {
		var sources []string
		for _, name := range p.GoFiles {
			text, err := os.ReadFile(filepath.Join(p.Dir, name))
			if err != nil {
				t.Fatal(err)
			}
			sources = append(sources, string(text))
		}
		for _, leak := range leaks(typeCheck(t, imports, p.ImportPath, sources...)) {
			t.Errorf("%s.%s: give the package a type of its own", p.Name, leak)
		}
	}
}

func TestLeaksAreFound(t *testing.T) {
	const rdf = "github.com/quadfeed/quadfeed/internal/rdf"
	imports := importerOf(t, rdf, "iter")
	for declaration, want := range map[string]bool{
		"type T = rdf.Term":                                          true,
		"type t = rdf.Term; func F() t":                              true,
		"type T rdf.Quad":                                            true,
		"const C = rdf.IRI":                                          true,
		"var V map[string][]*rdf.Term":                               true,
		"var V map[rdf.Kind]bool":                                    true,
		"func F(func(chan [1]rdf.Term))":                             true,
		"func F() iter.Seq[rdf.Term]":                                true,
		"func F[K rdf.Kind | int]() {}":                              true,
		"type T[K rdf.Kind] struct{}":                                true,
		"type T struct{ rdf.Term }":                                  true,
		"type t struct{ F rdf.Term }; type T struct{ t }":            true,
		"type t struct{}; func (*t) M() rdf.Term; func F() *t":       true,
		"type I interface{ M(rdf.Term) }":                            true,
		"type T struct{ f rdf.Term; Next *T }; func (T) m(rdf.Term)": false,
		"const C = rdf.XSD; func f(rdf.Term); var V error":           false,
	} {
		source := `package p; import ("iter"; "` + rdf + `"); var _ iter.Seq[int]; ` + declaration
		if got := leaks(typeCheck(t, imports, "p", source)); len(got) > 0 != want {
			t.Errorf("%s: found %q", declaration, got)
		}
	}
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// leaks names each internal type that a user of the package can reach, and from where.
func leaks(pkg *types.Package) (found []string) {
	seen := map[types.Type]bool{}
	var visit func(from string, t types.Type)
	named := func(from string, name *types.TypeName, parameters *types.TypeParamList, arguments *types.TypeList) {
		if name.Pkg() != nil && isInternal(name.Pkg().Path()) {
			found = append(found, from+" mentions "+name.Pkg().Path()+"."+name.Name())
		}
		for parameter := range parameters.TypeParams() {
			visit(from, parameter.Constraint())
		}
		for argument := range arguments.Types() {
			visit(from, argument)
		}
	}
	member := func(from string, m types.Object) {
		if m.Exported() {
			visit(from+"."+m.Name(), m.Type())
		}
	}
	visit = func(from string, t types.Type) {
		switch t := t.(type) {
		case *types.Alias:
			named(from, t.Obj(), t.TypeParams(), t.TypeArgs())
			visit(from, t.Rhs())
		case *types.Named:
			if t.Obj().Pkg() != pkg {
				named(from, t.Obj(), nil, t.TypeArgs())
			} else if !seen[t] {
				seen[t] = true
				named(from, t.Obj(), t.TypeParams(), t.TypeArgs())
				visit(t.Obj().Name(), t.Underlying())
				for method := range t.Methods() {
					member(t.Obj().Name(), method)
				}
			}
		case *types.Struct:
			for field := range t.Fields() {
				if field.Exported() || field.Embedded() {
					visit(from+"."+field.Name(), field.Type())
				}
			}
		case *types.Signature:
			for parameter := range t.TypeParams().TypeParams() {
				visit(from, parameter.Constraint())
			}
			for _, v := range slices.AppendSeq(slices.Collect(t.Params().Variables()), t.Results().Variables()) {
				visit(from, v.Type())
			}
		case *types.Interface:
			for method := range t.ExplicitMethods() {
				member(from, method)
			}
			for embedded := range t.EmbeddedTypes() {
				visit(from, embedded)
			}
		case *types.Union:
			for term := range t.Terms() {
				visit(from, term.Type())
			}
		case *types.Map:
			visit(from, t.Key())
			visit(from, t.Elem())
		case interface{ Elem() types.Type }:
			visit(from, t.Elem())
		}
	}
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			visit(name, object.Type())
		}
	}
	return found
}

type listedPackage struct {
	Name, ImportPath, Dir, Export string
	GoFiles                       []string
}

func goList(t *testing.T, args ...string) (packages []listedPackage) {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list", "-json=Name,ImportPath,Dir,Export,GoFiles"}, args...)...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	for decoder := json.NewDecoder(bytes.NewReader(out)); err == nil && decoder.More(); {
		packages = append(packages, listedPackage{})
		err = decoder.Decode(&packages[len(packages)-1])
	}
	if err != nil {
		t.Fatalf("go list %v: %v", args, err)
	}
	return packages
}

// importerOf can import the packages, and all that they import.
func importerOf(t *testing.T, paths ...string) types.Importer {
	compiled := map[string]string{}
	for _, p := range goList(t, append([]string{"-export", "-deps"}, paths...)...) {
		compiled[p.ImportPath] = p.Export
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
}

func typeCheck(t *testing.T, imports types.Importer, path string, sources ...string) *types.Package {
	t.Helper()
	positions := token.NewFileSet()
	var files []*ast.File
	for _, source := range sources {
		file, err := parser.ParseFile(positions, path, source, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	pkg, err := (&types.Config{Importer: imports, IgnoreFuncBodies: true}).Check(path, positions, files, nil)
	if err != nil {
		t.Fatal(err)
	}
	return pkg
}
