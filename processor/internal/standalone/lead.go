package standalone

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/leader"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/processor/internal/statedir"
)

// lead drives the control state, as the coordinator does on Kafka. Only tell is for other goroutines.
type lead struct {
	leader leader.Leader
	dir    *statedir.Dir
	state  *control.State
	// stored is the state as last written.
	stored  []byte
	stepped time.Time

	mu    sync.Mutex
	inbox []control.Message
}

func (l *lead) tell(_ context.Context, m control.Message) error {
	l.mu.Lock()
	l.inbox = append(l.inbox, m)
	l.mu.Unlock()
	l.leader.Board.Wake()
	return nil
}

func (l *lead) hasMail() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.inbox) > 0
}

func (l *lead) sweeping() bool { return l.state.Running != nil || l.state.Pending != nil }

// leaderFor knows which of the plan's tables are polled.
func (l *lead) leaderFor(plan *rule.Plan) leader.Leader {
	stepper := l.leader
	if _, stepper.Polled = pgoutput.Publishable(plan); len(stepper.Polled) > 0 {
		stepper.RefreshEvery = cmp.Or(stepper.RefreshEvery, defaultPoll)
	}
	return stepper
}

// step takes in the messages, moves the state on, and stores and posts it. Without refresh, it asks for no sweep itself.
func (l *lead) step(ctx context.Context, refresh bool, pace control.Pace) error {
	l.mu.Lock()
	messages := l.inbox
	l.inbox = nil
	l.mu.Unlock()
	for _, m := range messages {
		l.state.Take(m)
		l.state.Inbox++
	}
	if len(messages) == 0 && !l.sweeping() && time.Since(l.stepped) < tick {
		return nil
	}
	l.stepped = time.Time{}
	stepper, plan := l.leader, l.leader.Board.Get().Plan
	if plan != nil {
		stepper = l.leaderFor(plan.Plan)
	}
	if stepper.Pace = pace; !refresh {
		stepper.RefreshEvery = 0
	}
	err := stepper.Step(ctx, l.state, plan)
	if encoded := control.Encode(l.state); !bytes.Equal(encoded, l.stored) {
		posted := &control.State{}
		if err := errors.Join(l.dir.SetControl(encoded), control.Decode("the state directory", encoded, posted)); err != nil {
			return err
		}
		l.stored = encoded
		stepper.Board.SetState(posted, 0)
	}
	if refresh {
		l.stepped = time.Now()
	}
	return err
}
