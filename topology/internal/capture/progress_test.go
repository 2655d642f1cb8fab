package capture

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// The confirmed position is always the latest one reached with no earlier event unacknowledged.
func TestProgress(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type event struct {
			span *span
			// after is the position that had been reached when it was sent.
			after replica.LSN
		}
		reached := replica.LSN(10)
		p := newProgress(reached)
		var waiting []event
		t.Repeat(map[string]func(*rapid.T){
			"send": func(*rapid.T) { waiting = append(waiting, event{p.sent(), reached}) },
			"reach": func(*rapid.T) {
				reached++
				p.reached(reached)
			},
			"acknowledge": func(t *rapid.T) {
				if len(waiting) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(waiting)-1).Draw(t, "event")
				p.acknowledge(waiting[i].span)
				waiting = slices.Delete(waiting, i, i+1)
			},
			"": func(t *rapid.T) {
				want := reached
				if len(waiting) > 0 {
					want = waiting[0].after
				}
				if got, _ := p.state(); got != want {
					t.Fatalf("confirmed %d, want %d", got, want)
				}
			},
		})
	})
}
