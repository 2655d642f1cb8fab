package processor

import (
	"time"

	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
)

// MarkSink takes the output of resolving or scanning.
type MarkSink interface {
	// Begin gives the fence of the marks that follow.
	Begin(fence replica.Position)
	// Mark may not keep its argument.
	Mark(*Mark) error
	Reject(Reject) error
}

// Meter is told what the stages do. Its methods must be quick and safe for concurrent use.
type Meter interface {
	Fenced(waited time.Duration)
	Queried(table string, took time.Duration)
}

const (
	// maxNarrowBytes is the size past which an object's binding is not worth carrying: the mark is widened.
	maxNarrowBytes = 1 << 10
	// maxRemembered bounds the marks that are kept in order to drop repeats.
	maxRemembered = 50_000
)

// marker turns rows of bindings into marks.
type marker struct {
	plan            *rule.Plan
	sink            MarkSink
	emitter         rule.Emitter
	binding, object []byte
	// sent is nil if repeats are not worth looking for.
	sent map[markKey]struct{}
}

type markKey struct {
	rules           *RuleSet
	binding, object string
	narrow, swept   bool
}

// mark sends a mark for the values of a subject's columns, and those of an
// object's if the lookup has any. It fills these into m, which has the rest.
func (k *marker) mark(m Mark, l *rule.Lookup, values [][]byte) error {
	subjectValues := values[:len(l.Subject.Columns)]
	var ok bool
	if k.binding, ok = rule.AppendBinding(k.binding[:0], l.Subject.Types, subjectValues); !ok {
		return nil
	}
	if l.ObjectTypes != nil {
		if k.object, ok = rule.AppendBinding(k.object[:0], l.ObjectTypes, values[len(subjectValues):]); !ok {
			return nil
		}
		if m.Narrow = len(k.object) <= maxNarrowBytes; m.Narrow {
			m.ObjectBinding = string(k.object)
		}
	}
	m.Binding = string(k.binding)
	if k.sent != nil {
		key := markKey{m.Rules, m.Binding, m.ObjectBinding, m.Narrow, m.Swept}
		if _, repeated := k.sent[key]; repeated {
			return nil
		}
		if len(k.sent) == maxRemembered {
			clear(k.sent)
		}
		k.sent[key] = struct{}{}
	}

	// An invalid subject is marked all the same. Render rejects it, if its row still yields anything.
	subject, _ := k.emitter.TermOf(l.Subject, subjectValues)
	if err := checkSubject(subject, k.binding); err != nil {
		return k.sink.Reject(rejectRow(&rule.DataError{Rule: k.plan.Rule(m.Rules.IDs[0]), Binding: m.Binding, Cause: err}))
	}
	m.Subject = string(subject)
	return k.sink.Mark(&m)
}
