package main

import (
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// inDirectory moves the test to a new directory that holds these files.
func inDirectory(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for name, content := range files {
		testenv.Must(t, os.WriteFile(name, []byte(content), 0o600))
	}
}

func TestWhereSettingsComeFrom(t *testing.T) {
	inDirectory(t, map[string]string{"secret": "from-a-file\r\n", defaultConfigFile: `
mapping: [a.ttl, b.ttl]
database: postgres://file
brokers: one:1, two:2
name: from-file
form: full
slot: shared
kafka-tls: yes
kafka-password: overridden
sparql: http://for-another-command
run:
  slot: own
`})
	t.Setenv("QUADFEED_NAME", "from-environment")
	t.Setenv("QUADFEED_FORM", "overridden")
	t.Setenv("QUADFEED_KAFKA_PASSWORD_FILE", "secret")
	a := &app{}
	cmd, _, err := newRoot(a).Find([]string{"run"})
	testenv.Must(t, err)
	testenv.Must(t, cmd.ParseFlags([]string{"--form", "net"}))
	testenv.Must(t, a.configure(cmd))
	for name, want := range map[string]string{"mapping": "[a.ttl,b.ttl]", "database": "postgres://file", "brokers": `[one:1," two:2"]`,
		"name": "from-environment", "form": "net", "slot": "own", "kafka-tls": "true", "kafka-password": "from-a-file", "source-prefix": "cdc"} {
		if got := cmd.Flag(name).Value.String(); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestEveryFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	testenv.Must(t, err)
	root := newRoot(&app{})
	for _, cmd := range append([]*cobra.Command{root}, root.Commands()...) {
		for line := range strings.Lines(cmd.LocalFlags().FlagUsages()) {
			_, rest, _ := strings.Cut(line, "--")
			if name := strings.TrimSuffix(strings.Fields(rest)[0], "-file"); !strings.Contains(string(page), "`--"+name+"`") {
				t.Errorf("docs/configuration.md lacks --%s of %s", name, cmd.Name())
			}
		}
	}
}

func TestFailuresSayWhatToDo(t *testing.T) {
	db, plain := pgtest.New(t), pgtest.NewCluster(t, "wal_level=replica")
	db.Exec(t, musicbrainz.Schema)
	plain.Exec(t, musicbrainz.Schema)
	nowhere := testenv.FreeAddrs(t, 1)[0]
	inDirectory(t, map[string]string{
		"m.ttl":      musicbrainz.Mapping,
		"broken.ttl": feedtest.Prefixes + `ex:a rr:logicalTable [ rr:tableName "artist" .`,
		"typo.yaml":  "databse: x",
		"bad.yaml":   "postgres://u:s3cret@host/db",
		"value.yaml": "refresh-every: often",
	})
	music := "--mapping m.ttl --database " + db.PrimaryURL
	for _, c := range []struct {
		args string
		exit int
		want string
	}{
		{"frobnicate", 2, `unknown command "frobnicate"`},
		{"explain --mapping m.ttl", 2, "--database is required"},
		{"explain --nonsense", 2, "unknown flag: --nonsense"},
		{"explain stray " + music, 2, "stray"},
		{"watch --form half " + music, 2, "use net or full"},
		{"run --brokers x:1 --format avro " + music, 2, "needs --registry"},
		{"run --brokers x:1 --name a/b " + music, 2, "cannot start a topic's name"},
		{"explain --config typo.yaml", 2, `typo.yaml: there is no setting "databse"; did you mean "database"?`},
		{"explain --config bad.yaml", 2, "bad.yaml: "},
		{"explain --config absent.yaml", 2, "absent.yaml"},
		{"watch --config value.yaml " + music, 2, "value.yaml: refresh-every"},
		{"explain --mapping broken.ttl --database " + db.PrimaryURL, 1, "broken.ttl:4:46: "},
		{"explain --mapping m.ttl --database postgres://u:s3cret@" + nowhere + "/db", 1, "check that it is running"},
		{"explain --mapping m.ttl --database postgres://u:s3cret%zz@host/db", 1, "percent-encoded"},
		{"run --brokers " + nowhere + " " + music, 1, "check that it is running, and --brokers"},
		{"watch --mapping m.ttl --database " + plain.PrimaryURL, 1, "ALTER SYSTEM SET wal_level = logical"},
		{"watch --mapping m.ttl --database " + plain.StandbyURL, 1, "give --primary"},
	} {
		var stdout, stderr strings.Builder
		exit := run(t.Context(), strings.Fields(c.args), &stdout, &stderr)
		said := stderr.String()
		if exit != c.exit || !strings.Contains(said, c.want) || strings.Contains(said, "s3cret") || stdout.Len() > 0 || exit == 1 && strings.Count(said, "\n") != 1 {
			t.Errorf("%s: exit %d, %q; want exit %d, %q", c.args, exit, said, c.exit, c.want)
		}
	}
}
