package processor

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor/internal/standalone"
)

// SyncOptions describe a feed that runs in one process.
type SyncOptions struct {
	View View
	Form Form
	// Primary is the URL of the server that takes writes. The default is the view's database.
	Primary string

	// Store is the graph store to keep current. With its Query endpoint, a store that was emptied or restored is mended.
	Store Store
	// Adopt starts from what the store holds in the graphs that the view writes to, and sends only the difference.
	Adopt bool
	// Handle takes the place of the store. It gets each changeset in order, and OnCut follows whenever those so far
	// add up to the view of one snapshot. After a crash, the changesets since an earlier cut may come again.
	Handle func(Changeset) error
	OnCut  func(Cut) error
	// Flush, if set, lets Handle buffer its work. It is called before changesets count as delivered, and so before OnCut.
	Flush func() error
	// OnReject, if set, is told of each row that makes an invalid term. It must be quick.
	OnReject func(Reject)

	// Name tells feeds apart. The default is "quadfeed". The slot, the publication and the state directory are named after it.
	Name, Slot, Publication string
	// StateDir holds the only record of what was sent. The default is under ~/.local/state/quadfeed.
	StateDir string
	// Temporary leaves nothing behind: the slot, the publication and the state last only as long as the call.
	Temporary bool
	// MaxWaiting is the bytes of changesets that may wait on disk for the store. The default is 1 GiB.
	MaxWaiting int64
	// UntilEnd returns once all that was committed before the call is delivered.
	UntilEnd bool
	// TakeOver brings back a mapping that was replaced, or moves the feed to another database.
	TakeOver bool
	// RefreshEvery, if set, is how often to read again the rules that can change with no event.
	RefreshEvery time.Duration
	// AuditEvery is the period in which all that was sent is compared with the view. The default is a day. A negative one means never.
	AuditEvery time.Duration

	StatusPage StatusPage
	// OnStart, if set, is called once every later commit is sure to be captured.
	OnStart func()
	// FirstLoad, if set, is told of the first load's steps a few times a second, and of 0 of 0 at its end.
	FirstLoad func(done, total int)
	Log       *slog.Logger
}

// Cut is a point at which the changesets add up to the view of one snapshot of the database.
type Cut struct {
	// Number rises from one cut to the next.
	Number int64
	// LSN and Time say where and when the snapshot was taken.
	LSN  string
	Time time.Time
}

// Sync keeps a graph store, or the caller, current with the view, and never shows it half a transaction. It needs no Kafka.
//
// It creates a publication and a replication slot. The slot holds the primary's log while Sync is not running, until [DropSync].
// Sync outlasts every fault that can pass. When ctx ends it returns nil, unless that cuts UntilEnd short.
func Sync(ctx context.Context, o SyncOptions) (err error) {
	config := standalone.Config{PrimaryURL: cmp.Or(o.Primary, o.View.Database), Temporary: o.Temporary, MaxWaiting: cmp.Or(o.MaxWaiting, 1<<30),
		RefreshEvery: o.RefreshEvery, AuditEvery: audit.Period(o.AuditEvery), TakeOver: o.TakeOver, UntilEnd: o.UntilEnd,
		OnStart: o.OnStart, FirstLoad: o.FirstLoad, Log: cmp.Or(o.Log, slog.New(slog.DiscardHandler))}
	var stopServing func()
	config.Monitor, stopServing = monitor.Serve(monitor.Site(o.StatusPage), config.Log)
	defer stopServing()
	if config.Form, err = changeset.ParseForm(o.Form); err != nil {
		return err
	}
	if config.Follow, err = o.follow(); err != nil {
		return err
	}
	if o.OnReject != nil {
		config.OnReject = func(r reject.Reject) { o.OnReject(Reject(r)) }
	}
	if o.Temporary {
		o.Slot = "quadfeed_watch_" + strings.ToLower(rand.Text()[:10])
		if o.StateDir, err = os.MkdirTemp("", "quadfeed-state-"); err != nil {
			return err
		}
		o.Publication = o.Slot
		defer func() { err = errors.Join(err, os.RemoveAll(o.StateDir)) }()
	}
	if o, err = o.named(); err != nil {
		return err
	}
	config.Name, config.Slot, config.Publication, config.StateDir = o.Name, o.Slot, o.Publication, o.StateDir
	if config.Source, err = compiler.Open(ctx, compiler.View(o.View), standalone.Connections); err != nil {
		return err
	}
	defer config.Source.DB.Close()
	primary, err := replica.OpenPrimary(ctx, o.Primary, o.View.Database)
	if err != nil {
		return err
	} else if primary.DB == nil {
		return errors.New("--database is a standby, and capture needs the primary: give --primary")
	}
	defer primary.Close()
	config.Primary, config.Facts = primary.DB, primary.Facts
	return standalone.Run(ctx, config)
}

// DropSync removes the slot, the publication and the state directory that [Sync] made with the same options.
// It needs no mapping and leaves the store alone. It is no error if there is nothing.
func DropSync(ctx context.Context, o SyncOptions) (err error) {
	primary := cmp.Or(o.Primary, o.View.Database)
	if primary == "" {
		return usage.Errorf("--database is required")
	}
	if o, err = o.named(); err != nil {
		return err
	}
	return standalone.Drop(ctx, pgoutput.Config{PrimaryURL: primary, Slot: o.Slot, Publication: o.Publication, Log: cmp.Or(o.Log, slog.New(slog.DiscardHandler))}, o.StateDir)
}

func (o SyncOptions) follow() (store.FollowOptions, error) {
	follow := store.FollowOptions{Settings: store.Settings(o.Store), Adopt: o.Adopt}
	hasStore := o.Store.SPARQL != "" || o.Store.Patch != "" || o.Store.Query != "" || o.Store.Upload != ""
	switch {
	case o.MaxWaiting < 0:
		return follow, usage.Errorf("--max-waiting must be more than 0")
	case o.Handle == nil && (o.OnCut != nil || o.Flush != nil) || o.Handle != nil && hasStore:
		return follow, usage.Errorf("give either a store, or Handle and OnCut")
	case o.Handle != nil:
		follow.Receiver = &store.Receiver{
			Changeset: func(c changeset.Changeset) error { return o.Handle(Changeset(c.Split())) },
			Point: func(p cut.Point) error {
				if o.Flush != nil {
					if err := o.Flush(); err != nil {
						return err
					}
				}
				if p.Partial || o.OnCut == nil {
					return nil
				}
				return o.OnCut(Cut{Number: p.Cut, LSN: p.LSN, Time: time.UnixMilli(p.TimeMS)})
			},
		}
	}
	return follow, follow.Check()
}

var syncName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{0,199}$`)

// named fills in all that is named after the feed.
func (o SyncOptions) named() (SyncOptions, error) {
	if o.Name = cmp.Or(o.Name, "quadfeed"); !syncName.MatchString(o.Name) {
		return o, usage.Errorf("--name is %q: use up to 200 ASCII letters, digits, dots, dashes and underscores", o.Name)
	}
	o.Slot, o.Publication = cmp.Or(o.Slot, replica.SlotName(o.Name)), cmp.Or(o.Publication, replica.SlotName(o.Name))
	if o.StateDir != "" {
		return o, nil
	}
	// The cache directory will not do: what is there may be deleted at any time.
	root := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(root) {
		home, err := os.UserHomeDir()
		if err != nil {
			return o, usage.Errorf("there is no home directory (%v): give --state-dir", err)
		}
		root = filepath.Join(home, ".local", "state")
	}
	o.StateDir = filepath.Join(root, "quadfeed", o.Name)
	return o, nil
}
