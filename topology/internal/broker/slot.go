package broker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/status"
)

// SlotName is the slot that --slot names, or else the one that is named after the feed.
func (f *Conn) SlotName() string { return cmp.Or(f.Slot, replica.SlotName(string(f.Name))) }

// Slots returns the slot that --slot names, or else all that could be the feed's.
func (f *Conn) Slots(ctx context.Context, primary *replica.DB) ([]replica.Slot, error) {
	slots, err := primary.Slots(ctx)
	wanted := f.SlotName()
	if i := slices.IndexFunc(slots, func(s replica.Slot) bool { return s.Name == wanted }); i >= 0 {
		return slots[i : i+1], nil
	}
	return slices.DeleteFunc(slots, func(s replica.Slot) bool { return f.Slot != "" || s.Temporary }), err
}

// FindSlot returns the slot that feeds the source topics, or nil if it does not exist yet.
func (f *Conn) FindSlot(ctx context.Context, primary *replica.DB) (*replica.Slot, error) {
	slots, err := f.Slots(ctx, primary)
	switch len(slots) {
	case 0:
		return nil, err
	case 1:
		return &slots[0], nil
	}
	return nil, fmt.Errorf("the database has %d slots, such as %s and %s: name the one that feeds %s with --slot", len(slots), slots[0].Name, slots[1].Name, f.Name)
}

// MissingSlot says what is awaited while there is no slot.
func (f *Conn) MissingSlot() string {
	return strings.TrimSpace("a replication slot "+f.Slot) + " on the primary: start quadfeed capture or Debezium, or check --slot"
}

// SlotStatus describes capture's slot, or is nil if there is none.
func (f *Conn) SlotStatus(ctx context.Context, primary *replica.DB) (*status.Slot, error) {
	end, err := primary.Received(ctx)
	if err != nil {
		return nil, fmt.Errorf("asking the primary for its position: %w", err)
	}
	slot, err := f.FindSlot(ctx, primary)
	if err != nil && f.Slot != "" {
		// That the named slot is gone is an answer, even where others remain.
		_, err = primary.Slots(ctx)
	}
	if slot == nil {
		return nil, err
	}
	return &status.Slot{Name: slot.Name, Active: slot.Active, BehindBytes: int64(end - min(end, slot.Confirmed))}, nil
}
