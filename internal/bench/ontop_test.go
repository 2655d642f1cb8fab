//go:build linux

package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// ontopTo runs Ontop on a mapping and perhaps an ontology, and returns the seconds that its process took.
func (d *dataset) ontopTo(l *lab, path string, files ...string) float64 {
	jars := jvm.Jars(l, "it.unibz.inf.ontop:ontop-rdf4j:5.1.2", "it.unibz.inf.ontop:ontop-system-sql-owlapi:5.1.2", "org.postgresql:postgresql:42.7.15")
	dir := l.TempDir()
	l.must(os.WriteFile(filepath.Join(dir, "logback.xml"), []byte(`<configuration><root level="OFF"/></configuration>`), 0o600))
	classPath := dir + string(os.PathListSeparator) + filepath.Join(jars, "*")
	testenv.Run(l, exec.Command(testenv.Tool(l, "javac"), "-proc:none", "-cp", classPath, "-d", dir, filepath.Join(shared.Root(), "internal/bench/testdata/Ontop.java")))
	url := fmt.Sprintf("jdbc:postgresql://127.0.0.1:%d/%s", d.Standby.Port, d.Name)
	cmd := exec.CommandContext(l.ctx, testenv.Tool(l, "java"), slices.Concat([]string{"-Xmx6g", "-Xss16m", "-cp", classPath, "Ontop", url}, files)...)
	cmd.Env = append(os.Environ(), "PGUSER="+pgserver.User, "PGPASSWORD="+d.Standby.Password)
	out, err := os.Create(path)
	l.must(err)
	seconds, _ := l.timed(cmd, out)
	l.must(out.Close())
	return seconds
}

func measureOntop(l *lab, d *dataset) {
	l.closeFeeds()
	view, path := d.currentView(l), filepath.Join(l.TempDir(), "ontop.nq")
	for range *costlyRepeats {
		l.note(d.series("ontop rate"), float64(view.Quads)/d.ontopTo(l, path, d.mapping))
		l.mustBeView("Ontop's output", l.digestFiles(path), d)
	}
}
