package topology

import (
	"context"
	"encoding/json"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Status is how a whole feed stands. Its JSON is what quadfeed status prints.
type Status struct {
	Feed       string `json:"feed"`
	Partitions int32  `json:"partitions"`
	Generation int64  `json:"generation"`
	Rules      int    `json:"rules"`
	// Live says that the generation has begun, which it does once capture is live.
	Live bool `json:"live"`
	// Trouble says what keeps changes from getting through, as far as Kafka and the slot show it.
	Trouble []string `json:"trouble,omitempty"`

	// EventBacklog counts the events that are not resolved, and MarkBacklog the records of marks that are not rendered.
	EventBacklog int64 `json:"event_backlog"`
	MarkBacklog  int64 `json:"mark_backlog"`
	// Slot is nil unless the primary is known and has it.
	Slot *SlotStatus `json:"slot"`

	// Sweeps counts those that have begun. Sweep is the one under way, and NextSweep has the reasons for another.
	Sweeps    int64        `json:"sweeps"`
	Sweep     *SweepStatus `json:"sweep"`
	NextSweep []string     `json:"next_sweep"`

	Workers []Member `json:"workers"`

	// PublishedMS is the primary's time up to which every change is published, or 0 if the workers do not know the primary.
	PublishedMS int64 `json:"published_ms"`
	// Cut is nil unless cuts are on.
	Cut *CutStatus `json:"cut,omitempty"`

	// LastChangeset is nil if there is none yet.
	LastChangeset *LastChangeset `json:"last_changeset"`
	// Rejects counts the latest. MoreRejects says that the topic may hold older ones too.
	Rejects       int                `json:"rejects"`
	MoreRejects   bool               `json:"more_rejects"`
	LatestRejects []processor.Reject `json:"latest_rejects"`
}

// CutStatus describes a feed's latest cut. It is zero until there is one.
type CutStatus struct {
	Number int64  `json:"cut"`
	LSN    string `json:"lsn"`
	// TimeMS is the latest time at which it is known to have been the view.
	TimeMS int64 `json:"ts_ms"`
}

// SlotStatus describes capture's replication slot.
type SlotStatus struct {
	Name   string `json:"name"`
	Active bool   `json:"active"`
	// BehindBytes is the log that capture has not confirmed.
	BehindBytes int64 `json:"behind_bytes"`
}

// SweepStatus is a sweep's progress, in steps: its scan tasks, then one for each partition.
type SweepStatus struct {
	Number    int64    `json:"number"`
	Reasons   []string `json:"reasons"`
	StartedMS int64    `json:"started_ms"`
	Done      int      `json:"done"`
	Total     int      `json:"total"`
}

// Member is a worker, as the render group knows it.
type Member struct {
	ID         string  `json:"id"`
	Host       string  `json:"host"`
	Partitions []int32 `json:"partitions"`
}

// LastChangeset has the times of a feed's latest changeset.
type LastChangeset struct {
	WrittenMS int64 `json:"written_ms"`
	// LagMS is the time since the change behind it, or since its sweep began. It is nil if the record does not say.
	LagMS *int64 `json:"lag_ms"`
}

// StatusOptions say which feed to ask about. With the source's primary, the status has the replication slot too.
type StatusOptions struct {
	Feed   Feed
	Source Source
}

// countedRejects are read in order to count them, and the last shownRejects of those are listed.
const countedRejects, shownRejects = 100, 5

// ReadStatus asks how a feed stands, whether or not a worker is running. It changes nothing.
func ReadStatus(ctx context.Context, o StatusOptions) (report Status, err error) {
	conn, err := o.Feed.connect(ctx, o.Source)
	if err != nil {
		return report, err
	}
	defer conn.Close()
	var primary replica.Primary
	if o.Source.Primary != "" {
		if primary, err = replica.OpenPrimary(ctx, o.Source.Primary, ""); err != nil {
			return report, err
		}
		defer primary.Close()
	}
	found, err := conn.Status(ctx, primary.DB)
	if err != nil {
		return report, err
	}
	// The page and this report share their JSON, which is all that the two types have to agree on.
	text, _ := json.Marshal(found) // Every field can be marshalled.
	if err := json.Unmarshal(text, &report); err != nil {
		return report, err
	}
	changesets, err := broker.NewTail(conn, conn.Name.Changesets(), 2, timesOf).Latest(ctx)
	if err != nil {
		return report, err
	}
	if len(changesets.Records) > 0 {
		report.LastChangeset = &changesets.Records[0].Value
	}
	rejects, err := conn.Rejects(countedRejects).Latest(ctx)
	report.Rejects, report.MoreRejects, report.LatestRejects = len(rejects.Records), rejects.Older, []processor.Reject{}
	for _, r := range rejects.Records[:min(shownRejects, len(rejects.Records))] {
		report.LatestRejects = append(report.LatestRejects, processor.Reject(r.Value))
	}
	return report, err
}

func timesOf(r *kgo.Record) LastChangeset {
	last := LastChangeset{WrittenMS: r.Timestamp.UnixMilli()}
	if c, err := follow.Decode(r); err == nil && c.TimeMS > 0 {
		last.LagMS = new(max(0, last.WrittenMS-c.TimeMS))
	}
	return last
}
