package verify

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/compare"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// excuseByKeys adds to undecided the suspects that marks by key may explain. Those name no subject.
//
// If such a mark mattered to a subject, its pages have been written since the given offsets. The exception is a row that came and
// went between two renders, and that the view happened to show. So in all rounds but the last, every suspect gets another look.
func (v *Verifier) excuseByKeys(ctx context.Context, suspects, undecided map[string]compare.Difference, from kafka.Offsets, lastRound bool) error {
	if !lastRound {
		for subject, d := range suspects {
			undecided[subject] = d
		}
		return nil
	}
	topic := v.Conn.Name.Ledger()
	to, err := kafka.StableEnds(ctx, v.Conn.Client, topic)
	if err != nil {
		return err
	}
	for partition, end := range to[topic] {
		err := v.Conn.Kafka.Read(ctx, topic, partition, from[topic][partition], end, func(records []*kgo.Record, _ int64) error {
			for _, record := range records {
				if d, suspect := suspects[ledger.Record{Key: record.Key}.Subject()]; suspect {
					undecided[d.Subject] = d
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
