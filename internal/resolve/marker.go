package resolve

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/rule"
)

const (
	// maxNarrowBytes is the size past which an object's binding is not worth carrying: the mark is widened.
	maxNarrowBytes = 1 << 10
	// maxRemembered bounds the marks that are kept in order to drop repeats.
	maxRemembered = 50_000
)

// marker turns rows of bindings into marks.
type marker struct {
	plan                       *rule.Plan
	sink                       mark.Sink
	emitter                    rule.Emitter
	binding, via, object, text []byte
	values                     [][]byte
	last                       mark.Mark
	// sent is nil if repeats are not worth looking for.
	sent map[markKey]struct{}
}

type markKey struct {
	rules   *mark.RuleSet
	binding string
	via     rule.Via
	key     rule.RowKey
	swept   bool
}

// markImages marks what a row of their walk gives for some images.
func (k *marker) markImages(images []image, row [][]byte) error {
	for _, image := range images {
		k.values, k.text = k.values[:0], append(k.text[:0], 0) // Even an empty value must not be nil.
		rest := row
		for _, input := range image.lookup.Held {
			var value []byte
			if input == rule.FromWalk {
				value, rest = rest[0], rest[1:]
			} else if v := image.values[input]; v.State == debezium.Known {
				k.text = append(k.text, v.Text...)
				value = k.text[len(k.text)-len(v.Text):]
			}
			k.values = append(k.values, value)
		}
		if err := k.mark(mark.Mark{Rules: image.rules, TimeMS: image.timeMS, Swept: image.swept}, image.lookup, k.values); err != nil {
			return err
		}
	}
	return nil
}

// mark sends a mark for the values of a subject's columns, and those of a via
// and an object if the lookup has any. It fills these into m, which has the rest.
func (k *marker) mark(m mark.Mark, l *rule.Lookup, values [][]byte) error {
	subjectValues := values[:len(l.Subject.Columns)]
	var ok bool
	if k.binding, ok = rule.AppendBinding(k.binding[:0], l.Subject.Types, subjectValues); !ok {
		return nil
	}
	keys := values[len(subjectValues):][:len(l.ViaTypes)]
	if slices.ContainsFunc(keys, func(key []byte) bool { return key == nil }) {
		return nil // NULL joins nothing.
	}
	var wholeVia bool
	k.via, wholeVia = rule.AppendVia(k.via[:0], l.ViaTypes, keys)
	if m.Via = rule.Via(k.via); l.ObjectTypes != nil {
		if k.object, ok = rule.AppendBinding(k.object[:0], l.ObjectTypes, values[len(subjectValues)+len(keys):]); !ok {
			return nil
		}
		if m.Narrow = wholeVia && len(k.object) <= maxNarrowBytes; m.Narrow {
			m.ObjectBinding = string(k.object)
		}
	}
	if l.Key != "" {
		m.Key = rule.KeyOf(l.Key, k.binding)
	} else {
		m.Binding = string(k.binding)
	}
	// Nearly every narrow mark comes from a row of its own.
	if k.sent != nil && !m.Narrow {
		key := markKey{m.Rules, m.Binding, m.Via, m.Key, m.Swept}
		if _, repeated := k.sent[key]; repeated {
			return nil
		}
		if len(k.sent) == maxRemembered {
			clear(k.sent)
		}
		k.sent[key] = struct{}{}
	}

	if m.Key == 0 {
		// An invalid subject is marked all the same. Render rejects it, if its row still yields anything.
		subject, _ := k.emitter.TermOf(l.Subject, subjectValues)
		if err := reject.CheckSubject(subject, k.binding); err != nil {
			return k.sink.Reject(reject.Row(&rule.DataError{Rule: k.plan.Rule(m.Rules.IDs[0]), Binding: m.Binding, Cause: err}))
		}
		m.Subject = string(subject)
	}
	k.last = m
	return k.sink.Mark(&k.last)
}
