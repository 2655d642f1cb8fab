package trigger_test

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

func TestTriggersAndStreamAgree(t *testing.T) {
	trigger.AgreeWith(t, func(db *pgtest.DB, mapping string, options rule.Options) func() feedtest.Graph {
		stream := streamtest.Start(t, db, streamtest.Options{Mapping: mapping, Rules: options})
		return func() feedtest.Graph {
			stream.Wait(t)
			stream.Replay(t)
			return stream.Graph
		}
	})
}
