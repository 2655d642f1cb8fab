// Package worker puts the stages together, for the partitions that Kafka gives this process.
//
// Every worker resolves events, in one consumer group, and renders marks, in another.
// The owner of the first partition of marks is also the coordinator, which orders generations and sweeps.
package worker

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/leader"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/planner"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
	"github.com/quadfeed/quadfeed/topology/internal/coordinator"
	"github.com/quadfeed/quadfeed/topology/internal/pinned"
	"github.com/quadfeed/quadfeed/topology/internal/renderer"
	"github.com/quadfeed/quadfeed/topology/internal/resolver"
	"github.com/quadfeed/quadfeed/topology/internal/scanner"
)

// Config is a worker's setup.
type Config struct {
	Source *compiler.Source
	// Primary is nil if only a standby is known.
	Primary *replica.DB
	Form    changeset.Form
	Decoder *debezium.Decoder
	Encoder *changeset.Encoder

	// Partitions and Replication are for topics that have to be created. Zero is the default.
	Partitions  int32
	Replication int16
	// RefreshEvery, AuditEvery and Cuts are each 0 for never.
	RefreshEvery, AuditEvery, Cuts time.Duration
	// TakeOver lets this worker bring back a superseded mapping, or move the feed to another database.
	TakeOver       bool
	SessionTimeout time.Duration

	Log     *slog.Logger
	Monitor *monitor.Monitor
}

// Connections is the number of connections to the replica that a worker can use at once.
func Connections() int { return 6 + partition.Slots() }

// Worker is ready to run.
type Worker struct {
	Board *board.Board

	config   Config
	conn     *broker.Conn
	layout   control.Layout
	settings broker.LedgerSettings
	shelf    partition.Shelf
	reader   *pinned.Reader
	// resolving is set while the worker is in the resolve group.
	resolving atomic.Bool
	// behind is set while it has a backlog of events.
	behind atomic.Bool
}

// New creates the feed's topics if need be. The plan is that of config.Source, just compiled.
func New(ctx context.Context, conn *broker.Conn, config Config, plan *compiler.Compiled) (w *Worker, err error) {
	w = &Worker{config: config, conn: conn, reader: &pinned.Reader{DB: config.Source.DB, Tell: conn.Tell}}
	w.Board = board.New(compiler.Setup{DB: w.reader, Form: config.Form, Meter: config.Monitor}, plan)
	w.reader.Board = w.Board
	conn.Log = config.Log
	if w.layout, err = conn.CreateTopics(ctx, config.Partitions, config.Replication); err != nil {
		return nil, err
	}
	if w.settings, err = conn.LedgerSettings(ctx); err != nil {
		return nil, err
	}
	return w, nil
}

// Run works until ctx ends, then finishes its batches and leaves its groups.
// It outlasts every fault that can pass, and returns an error only for one that cannot.
// It closes the cache.
func (w *Worker) Run(ctx context.Context, cache *ledger.Cache) (err error) {
	c, stateDir := w.config, cache.StateDir
	s := supervisor.New(ctx, c.Log, w.Board.Doubt)
	c.Source.DB.Primary, c.Source.DB.Waiting = c.Primary, func(reason string) { s.Note("fence", reason) }
	c.Monitor.Watch(w.watched(s.Waits))

	plan := &planner.Planner{Source: c.Source, Member: control.Member{Feed: string(w.conn.Name), TakeOver: c.TakeOver}, Board: w.Board, Waits: s.Waits, Tell: w.conn.Tell}
	resolve := resolver.Stage{Conn: w.conn, Partitions: w.layout.Partitions, Board: w.Board, Supervisor: s, Decoder: c.Decoder, Reader: w.reader,
		SessionTimeout: c.SessionTimeout, Joined: &w.resolving, Behind: &w.behind, Resolved: c.Monitor.Resolved, Log: c.Log}
	scan := scanner.Stage{Conn: w.conn, Partitions: w.layout.Partitions, Board: w.Board, SpillDir: stateDir, Resolved: c.Monitor.Resolved}
	coordinate := coordinator.Coordinator{Conn: w.conn, Layout: w.layout, Supervisor: s, Cuts: c.Cuts, Replication: c.Replication, Leader: leader.Leader{
		DB: c.Source.DB, Primary: c.Primary, Lookout: &leader.Lookout{}, Publication: c.Source.Publications.Names[0],
		RefreshEvery: c.RefreshEvery, Board: w.Board, Waits: s.Waits, Log: c.Log}}
	watch := &broker.Watch{Conn: w.conn, Layout: w.layout, Board: w.Board, Waits: s.Waits, Primary: c.Primary}
	rendering := renderer.Stage{Conn: w.conn, Layout: w.layout, Settings: w.settings, Board: w.Board, Supervisor: s,
		Room: partition.NewRoom(render.BudgetOf(ctx), stateDir), Shelf: &w.shelf, Encoder: c.Encoder, Behind: &w.behind,
		Audit: audit.Config{Period: c.AuditEvery, DB: c.Source.DB, Board: w.Board, Waits: s.Waits, SpillDir: stateDir, Skips: coordinate.Leader.Refreshed,
			Published: func() int64 { return w.Board.Get().State.Drains }, Compared: c.Monitor.Audited, Drifted: c.Monitor.Drifted, Log: c.Log},
		SessionTimeout: c.SessionTimeout, Coordinate: coordinate.Run, Published: c.Monitor.Published, Log: c.Log}

	// The last batch needs the control topic's state in order to commit.
	var stages, follower sync.WaitGroup
	follower.Go(func() { s.KeepRunning(s.Grace, "control", w.followControl) })
	for name, run := range map[string]func(context.Context) error{
		"planner": plan.Run, "resolve": resolve.Run, "scan": scan.Run, "kafka": watch.Topics, "capture": watch.Capture,
		"render": func(ctx context.Context) (err error) {
			if cache == nil {
				if cache, err = ledger.Open(stateDir, c.Log); err != nil {
					return err
				}
			}
			err = errors.Join(rendering.Run(ctx, cache), cache.Close())
			cache = nil
			return err
		},
	} {
		stages.Go(func() { s.KeepRunning(s.Stopping, name, run) })
	}
	stages.Wait()
	failure := s.End()
	follower.Wait()
	if cache != nil {
		err = cache.Close()
	}
	return cmp.Or(failure, err)
}

func (w *Worker) followControl(ctx context.Context) error {
	var mismatch error
	err := w.conn.FollowState(ctx, func(s *control.State, next int64) bool {
		if mismatch = w.conn.CheckLayout(w.layout, s.Layout); mismatch == nil {
			w.Board.SetState(s, next)
		}
		return mismatch == nil
	})
	return errors.Join(err, mismatch)
}
