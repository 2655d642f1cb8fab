package broker

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// silenceLimit is how long capture may send nothing. Its heartbeats come every 5 s at least.
const silenceLimit = 20 * time.Second

// Trouble says what the feed waits for that only a person may be able to give it. The primary may be nil.
func (f *Conn) Trouble(ctx context.Context, s *control.State, primary *replica.DB) ([]string, error) {
	lack, err := kafka.Unwritable(ctx, f.Client, false, f.watchedTopics(s)...)
	if err != nil {
		return nil, err
	}
	trouble := []string{s.Blind, f.DeadCapture(ctx, s, primary), lack}
	if workers, err := f.members(ctx); err != nil {
		return nil, err
	} else if len(workers) == 0 {
		trouble = append(trouble, "a worker: start quadfeed run")
	}
	return slices.DeleteFunc(trouble, func(text string) bool { return text == "" }), nil
}

// watchedTopics are those that changes pass through.
func (f *Conn) watchedTopics(s *control.State) []string {
	topics := []string{f.Name.Changesets(), f.Name.Ledger(), f.Name.Marks(), f.Name.Control(), f.Name.Inbox()}
	if s.Blind == "" {
		topics = slices.AppendSeq(topics, maps.Keys(s.Sources))
	}
	return topics
}

// DeadCapture says what shows that capture has stopped, or returns "". The primary may be nil.
// What cannot be found out shows nothing: those who need that server report its failure.
func (f *Conn) DeadCapture(ctx context.Context, s *control.State, primary *replica.DB) string {
	const remedy = "check that quadfeed capture or Debezium is running, and read its log"
	if s.Generation.Floor == nil {
		return "" // The coordinator says what the generation waits for.
	}
	if primary != nil {
		switch slot, err := f.SlotStatus(ctx, primary); {
		case err != nil:
		case slot == nil:
			return f.MissingSlot()
		case !slot.Active:
			return fmt.Sprintf("capture, which is not connected to slot %s and is %d bytes behind: %s", slot.Name, slot.BehindBytes, remedy)
		case slot.BehindBytes == 0:
			return ""
		}
	}
	newest, err := kafka.Newest(ctx, f.Client, kafka.HeartbeatTopic(f.SourcePrefix))
	if err != nil || newest.IsZero() || time.Since(newest) < silenceLimit {
		return ""
	}
	if event, _ := kafka.Newest(ctx, f.Client, slices.Collect(maps.Keys(s.Sources))...); time.Since(event) < silenceLimit {
		return ""
	}
	return fmt.Sprintf("capture, which has sent no event or heartbeat since %s: %s", newest.UTC().Format(time.RFC3339), remedy)
}
