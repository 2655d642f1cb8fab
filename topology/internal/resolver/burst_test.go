package resolver

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// The clock is synctest's, so the times are exact on any machine.
func TestGatherBatch(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		// So many fetches come, each after a pause, with events of a size.
		fetches, events, size int
		pause                 time.Duration
		want                  int
		took                  time.Duration
	}{
		"nothing comes":          {0, 0, 0, 0, 0, 250 * ms},
		"a few do not wait":      {9, 31, 1, 5 * ms, 31, 5 * ms},
		"a burst ends at a gap":  {3, 32, 1, 20 * ms, 96, 90 * ms},
		"a later burst is apart": {2, 40, 1, 200 * ms, 40, 230 * ms},
		"a flow is cut in time":  {99, 40, 1, 15 * ms, 280, 115 * ms},
		"a backlog, by count":    {9, 3000, 1, 0, 10_000, 0},
		"large events, by size":  {9, 40, 64 << 10, 0, 80, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				began, value, offset := time.Now(), make([]byte, c.size), int64(0)
				batch, err := gatherBatch(func(wait time.Duration, limit int) (records []*kgo.Record, _ error) {
					if c.fetches--; c.fetches < 0 || wait < c.pause {
						time.Sleep(wait)
						return nil, nil
					}
					time.Sleep(c.pause)
					for range min(c.events, limit) {
						records, offset = append(records, &kgo.Record{Value: value, Offset: offset}), offset+1
					}
					return records, nil
				})
				if took := time.Since(began); err != nil || len(batch) != c.want || offset != int64(c.want) || took != c.took {
					t.Fatalf("got %d of %d polled events after %v: %v", len(batch), offset, took, err)
				}
				for i, record := range batch {
					if record.Offset != int64(i) {
						t.Fatalf("event %d has offset %d", i, record.Offset)
					}
				}
			})
		})
	}
}

func TestAFailedPollFailsItsBurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failure error
		batch, err := gatherBatch(func(time.Duration, int) (records []*kgo.Record, err error) {
			for range burstEvents {
				records = append(records, &kgo.Record{})
			}
			err, failure = failure, io.ErrUnexpectedEOF
			return records, err
		})
		if len(batch) > 0 || !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("got %d events: %v", len(batch), err)
		}
	})
}
