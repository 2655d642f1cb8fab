// Package pgoutput follows PostgreSQL's logical replication stream, and keeps up its slot and publication.
//
// Delivery is at least once: the slot is confirmed only as far as the outlet says.
package pgoutput

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	firstBackoff, lastBackoff = 100 * time.Millisecond, 5 * time.Second
	// patience bounds each wait for a server that does not answer.
	patience = 15 * time.Second
)

// Config says what to capture and where to send it.
type Config struct {
	PrimaryURL, Slot, Publication string
	// Tables are as the mapping names them. Their partitions and inheriting tables are captured too.
	Tables []*schema.Relation
	// Temporary makes the slot last only as long as its connection, and the publication until Close.
	Temporary bool
	// Open returns the outlet for one connection. After any fault it is closed, and another is opened.
	Open func(context.Context) (Outlet, error)
	// Waiting, if set, is told of each fault.
	Waiting func(cause error)
	Log     *slog.Logger
}

var slotName = regexp.MustCompile(`^[a-z0-9_]{1,63}$`)

func (c Config) validate() error {
	switch {
	case !slotName.MatchString(c.Slot):
		return fmt.Errorf("slot name %q: use 1 to 63 lower-case letters, digits and underscores", c.Slot)
	case c.Publication == "" || len(c.Publication) > 63:
		return fmt.Errorf("publication name %q: use 1 to 63 bytes", c.Publication)
	}
	return nil
}

// Stream is a running capture.
type Stream struct {
	config   Config
	primary  *pgx.ConnConfig
	settings replica.Settings

	tables atomic.Pointer[[]*schema.Relation]
	renew  chan struct{}

	closed    context.Context
	close     context.CancelFunc
	closeOnce sync.Once
	// running is held by Run, and guards the fields below.
	running sync.Mutex
	session *session
	// started says that a session has been opened. stuck says that the slot has come to a change that it can never send.
	started, stuck bool
	// lastPID and lastStart identify the last session's process on the primary.
	lastPID   uint32
	lastStart time.Time
}

// Start returns once the publication and the slot exist. Every later commit will be delivered by Run.
func Start(ctx context.Context, config Config) (*Stream, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	c, err := newStream(config.PrimaryURL)
	if err != nil {
		return nil, err
	}
	c.config, c.renew = config, make(chan struct{}, 1)
	c.tables.Store(&config.Tables)
	c.closed, c.close = context.WithCancel(context.Background())
	if c.session, err = c.open(ctx); err != nil {
		_ = c.Close() // The first error is the one to act on.
		return nil, err
	}
	c.started = true
	return c, nil
}

// Run delivers changes until ctx ends or Close is called, and then returns nil.
// It outlasts every fault, and logs what it is waiting for.
func (c *Stream) Run(ctx context.Context) error {
	c.running.Lock()
	defer c.running.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.closed, cancel)()

	for backoff := firstBackoff; c.closed.Err() == nil; backoff = min(2*backoff, lastBackoff) {
		began := time.Now()
		err := c.runSession(ctx)
		if ctx.Err() != nil {
			break
		}
		if errors.Is(err, errRenew) {
			c.config.Log.Info("capture connects again, to bring its publication in step with the tables")
			continue
		}
		c.stuck = c.stuck || errors.Is(err, errStuck)
		if c.config.Waiting != nil {
			c.config.Waiting(err)
		}
		if time.Since(began) > patience || errors.Is(err, ErrAgain) {
			backoff = firstBackoff
		}
		c.config.Log.Warn("capture is waiting to reconnect", "cause", err, "retry_in", backoff)
		if !sleep(ctx, backoff) {
			break
		}
	}
	return nil
}

func (c *Stream) runSession(ctx context.Context) (err error) {
	s := c.session
	c.session = nil
	if s == nil {
		if s, err = c.open(ctx); err != nil {
			return err
		}
		c.config.Log.Info("capture has reconnected", "slot", c.config.Slot)
	}
	defer s.close()
	return s.run(ctx, c.renew, c.shuttingDown)
}

// Close stops Run and waits for it. A temporary capture then drops its slot and publication.
func (c *Stream) Close() (err error) {
	c.closeOnce.Do(func() {
		c.close()
		c.running.Lock()
		defer c.running.Unlock()
		if c.session != nil {
			c.session.close()
			c.session = nil
		}
		if c.config.Temporary {
			err = c.dropTemporary()
		}
	})
	return err
}

// sleep reports whether it slept to the end.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
