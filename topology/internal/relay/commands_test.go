package relay

import (
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestCommands(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, musicbrainz.Schema+musicbrainz.Data)
	brokers := []string{"--brokers", kafkatest.Fake(t).ListenAddrs()[0]}
	mapping := []string{"--mapping", feedtest.File(t, "music.ttl", musicbrainz.Mapping), "--database", db.PrimaryURL}
	run := func(exitCode int, stderr string, flags []string, args ...string) string {
		t.Helper()
		result := feedtest.Run(t, append(args, flags...)...)
		if result.ExitCode != exitCode || !strings.Contains(result.Stderr, stderr) {
			t.Fatalf("%v exits with %d, and says:\n%s", args, result.ExitCode, result.Stderr)
		}
		return result.Stdout
	}
	const title = `"This Girl (feat. Cookin' On 3 B.)"`
	if diff := run(0, "public.medium: <http://musicbrainz.org/m1>", mapping, "preview", "--sql", musicbrainz.Update); strings.Count(diff, "\n") != 4 || !strings.Contains(diff, "+ mbz:t1 dc:title "+title) {
		t.Errorf("the preview is\n%s", diff)
	}
	run(2, "controls the transaction", mapping, "preview", "--sql", "COMMIT")
	run(2, "--mapping is needed", mapping[2:], "triggers")

	db.Exec(t, run(0, "", mapping, "triggers"))
	run(0, "first load", append(brokers, mapping...), "relay", "--until-end")
	db.Exec(t, musicbrainz.Update)
	run(0, "triggers installed", mapping, "triggers", "--install", "--form", "full")
	run(0, "form=full", append(brokers, mapping...), "relay", "--until-end")
	if tail := run(0, "", brokers, "tail", "--until-end"); strings.Count(tail, title) != 1 || strings.Count(tail, `"This Girl"`) < 2 {
		t.Errorf("tail prints\n%s", tail)
	}

	run(0, "", mapping[2:], "triggers", "--drop")
	run(1, "has no triggers", append(brokers, mapping...), "relay")
}
