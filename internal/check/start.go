package check

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"strings"
)

// AtStart makes the checks for a worker. It logs a few warnings of each kind, and fails on errors that waiting cannot mend.
func AtStart(log *slog.Logger, in Input, tolerated ...Topic) error {
	const loggedPerTopic = 3
	var failures []string
	counts, unlogged := map[Topic]int{}, 0
	for _, f := range Run(in) {
		fix := strings.TrimSpace(f.Advice + " " + f.SQL)
		switch counts[f.Topic]++; {
		case f.Severity == Error && !slices.Contains(tolerated, f.Topic):
			failures = append(failures, f.Cause+". "+cmp.Or(f.Advice, "Run:")+strings.TrimRight(" "+f.SQL, " "))
		case f.Severity == Note || f.Topic == Publication:
			// The worker says so itself if it has to wait for the publication.
		case counts[f.Topic] <= loggedPerTopic:
			log.Warn(f.Cause, "fix", fix)
		default:
			unlogged++
		}
	}
	if failures != nil {
		return errors.New(strings.Join(failures, "\n"))
	}
	if unlogged > 0 {
		log.Warn("quadfeed check lists more warnings", "count", unlogged)
	}
	return nil
}
