package status

import (
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Cut describes a feed's latest cut.
type Cut struct {
	Number int64  `json:"cut"`
	LSN    string `json:"lsn"`
	// TimeMS is the latest time at which it is known to have been the view.
	TimeMS int64 `json:"ts_ms"`
}

// SlotOf describes a slot on a primary whose log ends at end.
func SlotOf(slot replica.Slot, end replica.LSN) *Slot {
	return &Slot{Name: slot.Name, Active: slot.Active, BehindBytes: int64(end - min(end, slot.Confirmed))}
}
