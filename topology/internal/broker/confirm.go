package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// ConfirmsWithin commits a logical message, and reports whether capture confirms it in time. It needs no broker.
func (f *Conn) ConfirmsWithin(ctx context.Context, primary *replica.DB, limit time.Duration) (confirmed bool, err error) {
	lsn, err := primary.EmitMessage(ctx)
	if err != nil {
		return false, fmt.Errorf("writing a logical message on the primary: %w", err)
	}
	deadline := time.Now().Add(limit)
	err = supervisor.Poll(ctx, func() (bool, error) {
		slot, err := f.FindSlot(ctx, primary)
		confirmed = slot != nil && slot.Confirmed >= lsn
		return confirmed || time.Now().After(deadline), err
	})
	return confirmed, err
}
