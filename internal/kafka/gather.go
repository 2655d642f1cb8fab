package kafka

import "time"

// A burst of records ends at a gap with none, in which a busy broker answers a fetch, or at its limit in time.
const (
	burstGap  = 30 * time.Millisecond
	burstTime = 100 * time.Millisecond
)

// GatherBurst calls poll for the rest of a burst. poll waits for records as long as it is told, and reports whether the burst goes on.
func GatherBurst(poll func(wait time.Duration) bool) {
	end := time.Now().Add(burstTime)
	for wait := burstGap; wait > 0 && poll(wait); {
		wait = min(burstGap, time.Until(end))
	}
}
