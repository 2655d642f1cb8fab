// Package standalone runs a whole feed in one process, with no broker: pgoutput goes
// straight to resolve and render, and the changesets go through a state directory to a store.
package standalone

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/leader"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/planner"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/processor/internal/statedir"
)

// Config describes a feed. Nothing in it has a default.
type Config struct {
	Source     *compiler.Source
	Form       changeset.Form
	Primary    *replica.DB
	PrimaryURL string
	// Facts are the primary's.
	Facts *replica.Server

	Name, Slot, Publication string
	// Temporary makes the slot and the publication last only as long as the process.
	Temporary bool
	StateDir  string
	// MaxWaiting is the bytes of changesets past which later changes wait in the slot.
	MaxWaiting               int64
	RefreshEvery, AuditEvery time.Duration
	TakeOver, UntilEnd       bool

	// Follow has the store or the receiver, and says whether to adopt.
	Follow    store.FollowOptions
	OnReject  func(reject.Reject)
	OnStart   func()
	FirstLoad func(done, total int)
	Monitor   *monitor.Monitor
	Log       *slog.Logger
}

// Connections is the number of connections to the replica that a Sync can use at once.
const Connections = 5

// Sync is a running feed.
type Sync struct {
	Config
	dir        *statedir.Dir
	intake     *intake
	board      *board.Board
	supervisor *supervisor.Supervisor
	lead       *lead
	room       partition.Room
	recent     *recent
	// current is the source time, in milliseconds, up to which all is in the outbox.
	current   atomic.Int64
	published published
	stall     board.Stall
	// asked says that somebody would like current to be fresh.
	asked atomic.Bool
}

// Run works until ctx ends, or with UntilEnd until the store has all that was committed before the call.
// It outlasts every fault that can pass.
func Run(ctx context.Context, config Config) (err error) {
	s := &Sync{Config: config, room: partition.NewSoleRoom(render.BudgetOf(ctx), config.StateDir),
		recent: &recent{prefixes: config.Source.Mapping.Prefixes, onReject: config.OnReject}}
	if s.dir, err = openDir(s.StateDir, s.Log); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.dir.Close()) }()
	s.Source.Publications = replica.Publications{Names: []string{s.Publication}}
	compiled, err := s.compile(ctx)
	if err != nil {
		return err
	}
	state, err := s.dir.Control()
	if err != nil {
		return err
	}
	// A wrong database or mapping is refused before anything is made there.
	l := &loop{Sync: s, reader: switchable{db: s.Source.DB}}
	s.board = board.New(compiler.Setup{DB: &l.reader, Form: s.Form, Meter: s.Monitor}, compiled)
	member, mine := control.Member{Feed: s.Name, TakeOver: s.TakeOver}, s.board.Get().Plan
	if err := member.Stay(state, &mine.Generation); err != nil {
		return err
	}
	if _, _, err := member.Propose(state, &mine.Generation, mine.Checked); err != nil {
		return err
	}
	if err := s.claim(ctx); err != nil {
		return err
	}

	s.supervisor = supervisor.New(ctx, s.Log, s.board.Doubt)
	defer func() { err = cmp.Or(s.supervisor.End(), err) }()
	defer context.AfterFunc(s.supervisor.Grace, s.dir.Cache.StopWaiting)()
	s.Source.DB.Primary, s.Source.DB.Waiting = s.Primary, func(reason string) { s.supervisor.Note("fence", reason) }
	stream, err := s.startCapture(ctx, compiled)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stream.Close()) }()
	s.lead = &lead{dir: s.dir, state: state, leader: leader.Leader{Transport: s.intake, DB: s.Source.DB, Primary: s.Primary,
		Lookout: &leader.Lookout{}, Publication: s.Publication, RefreshEvery: s.RefreshEvery, Board: s.board, Waits: s.supervisor.Waits, Log: s.Log}}
	s.board.SetOwned(func(owned map[int32]bool) { owned[0] = true })
	plan := &planner.Planner{Source: s.Source, Member: member, Board: s.board, Waits: s.supervisor.Waits, Tell: s.lead.tell}
	defer s.watch()()
	defer s.stall.Watch(ctx, s.board, s.supervisor.Waits)()
	s.Log.Info("sync started", "feed", s.Name, "rules", len(compiled.Plan.Rules), "slot", s.Slot, "state_dir", s.StateDir)
	if s.OnStart != nil {
		s.OnStart()
	}
	defer s.board.FollowFirstLoad(ctx, s.FirstLoad)()
	return s.runStages(ctx, stream, plan, l, compiled.Plan)
}

// runStages stops them in order: the loop, then capture with a last confirmation, then delivery.
func (s *Sync) runStages(ctx context.Context, stream *pgoutput.Stream, plan *planner.Planner, l *loop, first *rule.Plan) (err error) {
	var stages, others sync.WaitGroup
	capturing, stopCapture := context.WithCancel(s.supervisor.Grace)
	delivering, stopDelivery := context.WithCancel(ctx)
	defer stopDelivery()
	var ended atomic.Bool
	others.Go(func() { _ = stream.Run(capturing) }) // It outlasts every fault.
	others.Go(func() {
		err = s.deliver(delivering, first, &ended)
		s.supervisor.Stop()
	})
	for name, run := range map[string]func(context.Context) error{
		"planner": plan.Run, "sync": l.run, "disk": s.watchDisk,
		"publication": func(ctx context.Context) error { return s.followPlan(ctx, stream, first) },
	} {
		stages.Go(func() { s.supervisor.KeepRunning(s.supervisor.Stopping, name, run) })
	}
	stages.Wait()
	stopCapture()
	if ended.Store(l.ended()); ended.Load() {
		s.dir.Finish()
	} else {
		stopDelivery()
	}
	others.Wait()
	if !s.UntilEnd && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// compile reads the catalog, and refuses what waiting cannot mend.
func (s *Sync) compile(ctx context.Context) (*compiler.Compiled, error) {
	compiled, err := s.Source.Compile(ctx)
	if err != nil {
		return nil, err
	}
	at, err := s.Primary.Reach(ctx, replica.Position{})
	if err != nil {
		return nil, err
	} else if at.System != compiled.From.System {
		return nil, errors.New("--database is not a replica of --primary: the two must be one database")
	}
	input := check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: s.Facts, Refreshes: s.RefreshEvery > 0}
	return compiled, check.AtStart(s.Log, input, check.NoIdentity, check.Publication)
}

func (s *Sync) watchDisk(ctx context.Context) error {
	return supervisor.Every(ctx, time.Second, nil, func() error {
		if err := s.dir.Cache.Trouble(); err != nil {
			s.supervisor.Note("disk", "room on the disk: "+err.Error())
		} else if s.dir.Cache.Damaged() && ctx.Err() == nil {
			return supervisor.Fatal(damaged(s.StateDir, ledger.ErrUnreadable))
		}
		return nil
	})
}
