package pinned

import (
	"context"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func TestOnlyALongReadThatLosesItsPinGoesOnWithoutOne(t *testing.T) {
	cluster := pgtest.New(t)
	cluster.Exec(t, "CREATE TABLE item AS SELECT 1")
	cluster.Sync(t)
	announced := 0
	r := &Reader{DB: feedtest.Open(t, cluster.StandbyURL), Board: board.New(compiler.Setup{}, nil), Tell: func(_ context.Context, m control.Message) error {
		if m.Unpinned {
			announced++
		}
		return nil
	}}
	loseAfter := func(took time.Duration) {
		err := r.Read(t.Context(), r.Board.Get().State.Pin.Held.Position, func(*replica.Snapshot) error { time.Sleep(took); return replica.ErrSnapshotLost })
		if !errors.Is(err, replica.ErrSnapshotLost) {
			t.Fatalf("got %v", err)
		}
	}
	testenv.Must(t, r.DB.Hold(t.Context(), replica.Position{}, func(pin *replica.Pin) error {
		expect := func(rows string, announcements int) {
			testenv.Must(t, r.Read(t.Context(), pin.Position, func(s *replica.Snapshot) error {
				return s.Run(t.Context(), replica.Query{SQL: "SELECT count(*) FROM item", Row: func(row [][]byte) error {
					if string(row[0]) != rows || announced != announcements {
						t.Errorf("%s rows after %d announcements, want %s after %d", row[0], announced, rows, announcements)
					}
					return nil
				}})
			}))
		}
		state := &control.State{}
		state.Pin = &control.Pin{Number: 1, Held: pin}
		r.Board.SetState(state, 0)
		cluster.Exec(t, "INSERT INTO item VALUES (2)")
		cluster.Sync(t)
		loseAfter(0)
		expect("1", 0)
		loseAfter(longRead + time.Millisecond)
		expect("2", 1)
		return nil
	}))
}
