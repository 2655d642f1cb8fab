//go:build linux

package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// measureMaterialize writes to a file to be compared with Morph-KGC, and to /dev/null to be compared with COPY.
func measureMaterialize(l *lab, d *dataset) {
	l.closeFeeds()
	view := d.currentView(l) // This also warms the standby's buffers for both sides.
	if want := float64(d.music().Quads); want > 0 && (float64(view.Quads) < 0.98*want || float64(view.Quads) > 1.02*want) {
		l.Fatalf("the view has %d quads, and the generator was asked for %.0f", view.Quads, want)
	}
	script, path := copyScript(d.compile(l, rule.Options{WithoutPaths: true})), filepath.Join(l.TempDir(), "view.nq")
	runs := *repeats
	if d.dataName == large {
		runs = *costlyRepeats
	}
	for range runs {
		seconds, _ := d.materializeTo(l, path)
		l.mustBeView("materialize's file", l.digestFiles(path), d)
		l.must(os.Remove(path))
		l.note(d.series("materialize rate"), float64(view.Quads)/seconds)

		seconds, quads := d.materializeTo(l, os.DevNull)
		if quads != view.Quads {
			l.Fatalf("materialize wrote %d quads, and the view has %d", quads, view.Quads)
		}
		l.note(d.series("materialize"), seconds)

		seconds, _ = l.timed(l.psql(d.StandbyURL, script), nil)
		l.note(d.series("copy"), seconds)
	}
}

// copyScript copies, one after another, the very queries that materialize runs.
func copyScript(plan *rule.Plan) string {
	rules := map[*rule.Source][]*rule.Rule{}
	for _, g := range plan.Groups {
		rules[g.Source] = append(rules[g.Source], g.Rules...)
	}
	var script strings.Builder
	seen := map[string]bool{}
	for _, g := range plan.Groups {
		if sql := g.Source.Select(rule.ColumnsOf(rules[g.Source]), nil).SQL; !seen[sql] {
			seen[sql] = true
			fmt.Fprintf(&script, "COPY (%s) TO STDOUT;\n", sql)
		}
	}
	return script.String()
}

var morphPackages = []string{"morph-kgc==2.10.0", "SQLAlchemy==2.1.10", "psycopg[binary]==3.3.10"}

// Morph-KGC's processes would mix their lines in one file, so each group of rules gets its own.
// By default it starts two processes a core, drops empty strings, and writes a NULL as None.
const morphConfig = `[CONFIGURATION]
output_dir = out
output_format = N-QUADS
na_values = nan,None,NaT
infer_sql_datatypes = %t
logging_level = WARNING

[source]
mappings = mapping.ttl
db_url = %s
`

func measureMorph(l *lab, d *dataset) {
	l.closeFeeds()
	python := filepath.Join(testenv.Cached(l, "morph", morphPackages, func(dir string) {
		testenv.Run(l, exec.Command(testenv.Tool(l, "python3"), "-m", "venv", dir))
		testenv.Run(l, exec.Command(filepath.Join(dir, "bin", "pip"), append([]string{"install", "--quiet"}, morphPackages...)...))
	}), "bin", "python")
	dir := l.TempDir()
	// Morph-KGC's database driver takes the % of a LIKE pattern for a parameter. Only npd has one.
	mapping, err := os.ReadFile(d.mapping)
	l.must(err)
	l.must(os.WriteFile(filepath.Join(dir, "mapping.ttl"), bytes.ReplaceAll(mapping, []byte("%"), []byte("%%")), 0o600))
	// npd names its datatypes, so inference would only cost Morph-KGC time.
	config := fmt.Sprintf(morphConfig, d.dataName != npd, strings.Replace(d.StandbyURL, "postgres:", "postgresql+psycopg:", 1))
	l.must(os.WriteFile(filepath.Join(dir, "config.ini"), []byte(config), 0o600))
	view := d.currentView(l)
	for range d.runs() {
		cmd := exec.CommandContext(l.ctx, python, "-m", "morph_kgc", "config.ini")
		cmd.Dir = dir
		seconds, _ := l.timed(cmd, nil)
		l.note(d.series("morph"), seconds)
		l.note(d.series("morph rate"), float64(view.Quads)/seconds)
		files, err := filepath.Glob(filepath.Join(dir, "out", "*"))
		l.must(err)
		if d.dataName == npd {
			l.note(d.series("morph differs"), l.percentUnlike(d.viewFile(l), files))
		} else {
			l.mustBeView("Morph-KGC's output", l.digestFiles(files...), d)
		}
		l.must(os.RemoveAll(filepath.Join(dir, "out")))
	}
}

// percentUnlike compares by value, since Morph-KGC does not write R2RML's canonical forms.
// It returns the quads that only one side has, as a percentage of ours, and fails if they are many.
func (l *lab) percentUnlike(ours string, theirs []string) float64 {
	const tolerated, shown = 2.0, 3
	files := [2][]string{{ours}, theirs}
	sets := [2]map[uint64]struct{}{{}, {}}
	for side := range files {
		l.eachLine(files[side], func(line string) { sets[side][xxh3.HashString(byValue(line))] = struct{}{} })
	}
	ourQuads, unlike := len(sets[0]), 0
	for side, name := range []string{"quadfeed", "Morph-KGC"} {
		alone := map[uint64]bool{}
		l.eachLine(files[side], func(line string) {
			hash := xxh3.HashString(byValue(line))
			if _, shared := sets[1-side][hash]; !shared && !alone[hash] {
				if alone[hash] = true; len(alone) <= shown {
					fmt.Printf("  only from %s: %.300s\n", name, line)
				}
			}
		})
		fmt.Printf("  %s has %d quads, %d of them alone\n", name, len(sets[side]), len(alone))
		unlike += len(alone)
	}
	percent := 100 * float64(unlike) / float64(ourQuads)
	if percent > tolerated {
		l.Fatalf("%.1f%% of the quads differ between Morph-KGC and materialize", percent)
	}
	return percent
}

// trailingZeros finds those of a decimal that is a segment of an IRI's path.
var trailingZeros = regexp.MustCompile(`(?:\.0+|(\.\d*[1-9])0+)([/>])`)

// byValue rewrites a triple so that spellings of one number, time or IRI become equal.
func byValue(line string) string {
	line = strings.TrimRight(line, " .")
	resources, literal, _ := strings.Cut(line, ` "`)
	if plain, err := url.PathUnescape(resources); err == nil {
		resources = plain
	}
	resources = trailingZeros.ReplaceAllString(resources, "$1$2")
	literal = literal[:max(0, strings.LastIndexByte(literal, '"'))]
	if value, err := strconv.ParseFloat(literal, 64); err == nil {
		literal = strconv.FormatFloat(value, 'g', -1, 64)
	}
	return resources + " " + strings.TrimSuffix(strings.ReplaceAll(literal, `\t`, "\t"), "T00:00:00")
}

func (l *lab) eachLine(paths []string, each func(string)) {
	for _, path := range paths {
		file, err := os.Open(path)
		l.must(err)
		lines := bufio.NewScanner(file)
		for lines.Buffer(nil, 64<<20); lines.Scan(); {
			each(lines.Text())
		}
		l.must(lines.Err())
		l.must(file.Close())
	}
}
