package topology

import (
	"context"
	"errors"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// WaitOptions say which feed to wait for.
type WaitOptions struct {
	Feed   Feed
	Source Source
	// Database is the URL to use if Source has no primary.
	Database string
}

// Wait returns once all that was committed on the primary before the call is published.
// If ctx ends first, the error says what it was waiting for.
func Wait(ctx context.Context, o WaitOptions) error {
	if o.Source.Primary == "" && o.Database == "" {
		return usage.Errorf("--primary is required")
	}
	primary, err := replica.OpenPrimary(ctx, o.Source.Primary, o.Database)
	if err != nil {
		return err
	}
	defer primary.Close()
	if primary.DB == nil {
		return errors.New("--database is a standby, and wait writes a message to the primary's log: give --primary")
	}
	conn, err := o.Feed.connect(ctx, o.Source)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Wait(ctx, primary.DB)
	return err
}
