//go:build linux

package bench

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

type dataName string

const (
	small dataName = "small"
	large dataName = "large"
	npd   dataName = "npd"
	// example is the worked example, as it is.
	example dataName = "example"
	// keyed is small with every table's default replica identity, so that the ledger keeps keys.
	keyed dataName = "keyed"
	// The depots have a subject made from three tables.
	smallDepot dataName = "depot"
	largeDepot dataName = "depot10"
)

// music is the zero value for npd and the depots.
func (n dataName) music() Music {
	switch n {
	case small, keyed:
		return Music{Quads: *smallQuads, Seed: *seed}
	case large:
		return Music{Quads: *largeQuads, Seed: *seed}
	}
	return Music{}
}

func (n dataName) label() string {
	if n == npd {
		return "npd"
	}
	return number(float64(n.music().Quads)) + " quads"
}

// series names a figure of this dataset.
func (n dataName) series(figure string) string { return string(n) + " " + figure }

// dataset has servers of its own, so that no slot decodes another's WAL and the standby's CPU time is its alone.
type dataset struct {
	dataName
	*pgtest.DB
	mapping string // a path

	// view is nil until it is needed, and again after each change.
	view    *digest
	changed bool
	// feed is the one that steps share. loadFailed keeps them from trying a doomed first load one after another.
	feed       *feed
	loadFailed bool
}

var serverSettings = []string{"shared_buffers=2GB", "effective_cache_size=8GB", "maintenance_work_mem=256MB",
	"max_wal_size=8GB", "wal_keep_size=4GB", "checkpoint_timeout=1h",
	"shared_preload_libraries=pg_stat_statements", "pg_stat_statements.track_utility=off"}

// dataset loads one on first use.
func (l *lab) dataset(name dataName) *dataset {
	if d, tried := l.datasets[name]; d != nil {
		return d
	} else if tried {
		l.Fatalf("an earlier step could not load %s", name)
	}
	l.datasets[name] = nil
	d := &dataset{dataName: name}
	switch name {
	case small, large:
		d.DB, d.mapping = pgtest.NewCluster(lasting{l}, serverSettings...), filepath.Join(shared.Root(), "internal/musicbrainz/mapping.ttl")
		d.Exec(l, name.music().SQL())
	case example:
		d.DB, d.mapping = pgtest.NewCluster(lasting{l}, serverSettings...), filepath.Join(shared.Root(), "internal/musicbrainz/mapping.ttl")
		d.Exec(l, musicbrainz.Schema+musicbrainz.Data)
	case keyed:
		d.DB, d.mapping = pgtest.NewCluster(lasting{l}, serverSettings...), filepath.Join(shared.Root(), "internal/musicbrainz/mapping.ttl")
		d.Exec(l, strings.ReplaceAll(name.music().SQL(), "REPLICA IDENTITY FULL", "REPLICA IDENTITY DEFAULT"))
	case smallDepot, largeDepot:
		d.DB, d.mapping = pgtest.NewCluster(lasting{l}, serverSettings...), feedtest.File(lasting{l}, "mapping.ttl", workload.DepotMapping)
		d.Exec(l, depotSQL(name.shelves()))
	case npd:
		dir := shared.Path(l, "data/mappings/npd")
		d.DB, d.mapping = pgtest.NewCluster(lasting{l}, serverSettings...), filepath.Join(dir, "npd-v2-ql.r2rml.ttl")
		for _, script := range []string{"npd-schema.sql", "npd-data.sql.gz", "npd-fkeys.sql"} {
			d.Load(l, filepath.Join(dir, script))
		}
		// check fails where it has errors to mend, so only what it prints counts.
		check := feedtest.Run(l, "check", "--fixes", "--mapping", d.mapping, "--database", d.PrimaryURL)
		if check.Stdout == "" {
			l.Fatalf("check --fixes printed no SQL:\n%s", check.Stderr)
		}
		testenv.Run(l, l.psql(d.PrimaryURL, check.Stdout))
	default:
		l.Fatalf("there is no dataset %q: use small, large or npd", name)
	}
	d.Exec(l, "CREATE EXTENSION pg_stat_statements")
	d.Exec(l, "VACUUM (FREEZE, ANALYZE)")
	d.Sync(l)
	l.datasets[name] = d
	return d
}

// runs is the number of repeats for a measure that reads all of the dataset, and is cheap only on the small one.
func (d *dataset) runs() int {
	if d.dataName == small {
		return *repeats
	}
	return *costlyRepeats
}

func (l *lab) psql(url, script string) *exec.Cmd {
	cmd := exec.CommandContext(l.ctx, testenv.Tool(l, "psql"), "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1", url)
	cmd.Stdin = strings.NewReader(script)
	return cmd
}

// open connects until the step ends.
func (l *lab) open(url string) *pgx.Conn {
	conn, err := pgx.Connect(l.ctx, url)
	l.must(err)
	l.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
	return conn
}

func (d *dataset) compile(l *lab, options rule.Options) *rule.Plan {
	text, err := os.ReadFile(d.mapping)
	l.must(err)
	db, err := replica.Open(l.ctx, d.StandbyURL, 2)
	l.must(err)
	defer db.Close()
	_, compiled := feedtest.Compile(l, db, string(text), options)
	return compiled.Plan
}

// touch is for whoever changes the data.
func (d *dataset) touch() { d.view, d.changed = nil, true }

// change commits the change mix in small transactions, and returns the exact number of rows changed.
func (d *dataset) change(l *lab, rows int) (events int) {
	d.touch()
	l.must(d.QueryRow(fmt.Sprintf("CALL bench.change(%d)", rows)).Scan(&events))
	return events
}

// standbyMeter reads the standby's running totals.
type standbyMeter struct {
	conn       *pgx.Conn
	postmaster int
}

func (d *dataset) meterStandby(l *lab) standbyMeter {
	conn := l.open(d.StandbyURL)
	backend, _ := readStat(int(conn.PgConn().PID()))
	return standbyMeter{conn, backend.parent}
}

// queries leaves out BEGIN, COMMIT and SET.
func (m standbyMeter) queries(l *lab) (calls float64) {
	l.must(m.conn.QueryRow(l.ctx, "SELECT coalesce(sum(calls), 0) FROM pg_stat_statements(false)").Scan(&calls))
	if *profileDir != "" {
		var costliest string
		l.must(m.conn.QueryRow(l.ctx, `SELECT coalesce(string_agg(format(E'%s ms, %s calls, %s rows\n%s\n', round(total_exec_time), calls, rows, query), E'\n' ORDER BY total_exec_time DESC), '')
FROM pg_stat_statements`).Scan(&costliest))
		l.must(os.WriteFile(filepath.Join(*profileDir, l.step+".queries.txt"), []byte(costliest), 0o644))
	}
	return calls
}

func (d *dataset) materializeArgs() []string {
	args := []string{"materialize", "--mapping", d.mapping, "--database", d.StandbyURL}
	if d.dataName == npd {
		args = append(args, "--on-data-error", "skip")
	}
	return args
}

// currentView returns the digest of what materialize prints now.
func (d *dataset) currentView(l *lab) digest {
	if d.view == nil {
		d.Sync(l)
		var view digestWriter
		cmd := exec.CommandContext(l.ctx, feedtest.Binary(l), d.materializeArgs()...)
		l.timed(cmd, &view)
		d.view = &view.digest
	}
	return *d.view
}

// viewFile writes the view to a file that lasts until the step ends.
func (d *dataset) viewFile(l *lab) string {
	path := filepath.Join(l.TempDir(), "view.nq")
	d.materializeTo(l, path)
	return path
}

// materializeTo returns the seconds that the whole process took, and the number of quads that it reported.
func (d *dataset) materializeTo(l *lab, path string) (seconds float64, quads int) {
	file, err := os.Create(path)
	l.must(err)
	defer func() { _ = file.Close() }()
	cmd := l.profiled(exec.CommandContext(l.ctx, feedtest.Binary(l), append(d.materializeArgs(), "--log-format", "json")...), "materialize")
	seconds, log := l.timed(cmd, file)
	_, rest, _ := bytes.Cut(log, []byte(`"quads":`))
	count, _, _ := bytes.Cut(rest, []byte(","))
	if quads, err = strconv.Atoi(string(count)); err != nil {
		l.Fatalf("materialize did not log its number of quads:\n%s", log)
	}
	return seconds, quads
}
