package topology

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// controlFormat is the version of the control and inbox topics' records: the first byte of every value, before its JSON.
const controlFormat = 1

func encodeControl(value any) []byte {
	text, _ := json.Marshal(value) // Every field can be marshalled.
	return append([]byte{controlFormat}, text...)
}

func decodeControl(topic string, value []byte, into any) error {
	if len(value) < 2 || value[1] != '{' {
		return fmt.Errorf("%s holds a record that quadfeed did not write", topic)
	}
	if value[0] > controlFormat {
		return &ledger.FormatError{What: "topic " + topic, Found: int(value[0]), Know: controlFormat}
	}
	return json.Unmarshal(value[1:], into)
}

// state is the one record of the control topic. The coordinator writes it, and all workers follow it.
type state struct {
	Layout     layout     `json:"layout"`
	Generation generation `json:"generation"`
	// Superseded has the digests of the latest mappings that were replaced.
	Superseded []string `json:"superseded,omitempty"`

	// Inbox is the offset of the first message not taken in yet. All that the messages before Settled asked for is done.
	Inbox   int64 `json:"inbox"`
	Settled int64 `json:"settled"`
	// Barrier, if set, is an LSN past which the catalog must be read before Settled moves.
	Barrier replica.LSN `json:"barrier,omitempty"`

	// Requests join Pending, never Running: that may already have passed the rows that they are about.
	Pending *need  `json:"pending,omitempty"`
	Running *sweep `json:"running,omitempty"`
	// Sweeps is the number of the last sweep that began.
	Sweeps int64 `json:"sweeps"`
	// SweptAll is where the last sweep of every rule began.
	SweptAll replica.LSN `json:"swept_all"`
	// Anchored says that capture is known to have been live when such a sweep began.
	Anchored bool `json:"anchored"`
	// RefreshedMS is the time of the last sweep for --refresh-every.
	RefreshedMS int64 `json:"refreshed_ms"`
}

// layout is what must stay as it is for offsets and partitions to keep their meaning.
type layout struct {
	Partitions int32             `json:"partitions"`
	TopicIDs   map[string]string `json:"topic_ids"`
}

// generation is one mapping, compiled against one state of the catalog, in one history.
type generation struct {
	Number int64 `json:"number"`
	// Mapping is a digest of the mapping and of the options that shape its output.
	Mapping  string    `json:"mapping"`
	Rules    []rule.ID `json:"rules"`
	Versions []rule.ID `json:"versions"`
	// Catalog is a position past the reading of the catalog.
	Catalog replica.Position `json:"catalog"`
	// Floor is what every read must show. It is taken once older workers can no
	// longer commit and capture is live. Until then nothing is resolved or rendered.
	Floor *replica.Position `json:"floor,omitempty"`
}

func (g *generation) same(other *generation) bool {
	return g.Mapping == other.Mapping && g.Catalog.History == other.Catalog.History &&
		slices.Equal(g.Rules, other.Rules) && slices.Equal(g.Versions, other.Versions)
}

// What a sweep does for a rule.
const (
	skipRule = iota
	// scanRule is enough for a new rule, which has no entries from before its generation.
	scanRule
	scanAndRecheck
)

// need is what a sweep has to do.
type need struct {
	// Rules has one of the constants above for each of the generation's rules.
	Rules []byte `json:"rules"`
	// Retire says that the ledger may hold entries of rules that are gone.
	Retire  bool             `json:"retire,omitempty"`
	Fence   replica.Position `json:"fence"`
	Reasons []string         `json:"reasons"`
}

// sweep is a need that is being met. First the scans are marked. Then each
// partition renders those marks, and only after that rechecks and retires, so
// that a quad which moves from an old rule to a new one is never without support.
type sweep struct {
	need
	Number int64 `json:"number"`
	TimeMS int64 `json:"ts_ms"`
	// Covers is what Settled becomes when the sweep ends.
	Covers int64 `json:"covers"`

	// Task i is for the owner of partition i modulo their number.
	Tasks     []resolve.ScanTask `json:"tasks"`
	Unscanned []int              `json:"unscanned"`
	// After, set when the scans are done, has the end of each partition's marks at that time.
	After     map[int32]int64 `json:"after,omitempty"`
	Unchecked []int32         `json:"unchecked"`
}

// rules returns the plan's rules for which the sweep does at least this much.
func (n *need) rules(plan *rule.Plan, atLeast byte) (rules []*rule.Rule) {
	for i, work := range n.Rules {
		if work >= atLeast {
			rules = append(rules, plan.Rules[i])
		}
	}
	return rules
}

// message is a record of the inbox. One of its parts is set.
type message struct {
	Propose *proposal `json:"propose,omitempty"`
	Request *request  `json:"request,omitempty"`
	Done    *done     `json:"done,omitempty"`
	// Barrier asks for nothing but a look at the catalog past this LSN.
	Barrier replica.LSN `json:"barrier,omitempty"`
}

// proposal replaces generation Replaces, if that is still the current one.
type proposal struct {
	Replaces   int64      `json:"replaces"`
	Generation generation `json:"generation"`
}

// request asks for a sweep.
type request struct {
	All    bool             `json:"all,omitempty"`
	Rules  []rule.ID        `json:"rules,omitempty"`
	Fence  replica.Position `json:"fence"`
	Reason string           `json:"reason"`
	// Anchor says that capture is live by Fence. If Snapshot is set, it has been since that LSN.
	// Such a request is dropped if an earlier sweep has made it needless.
	Anchor   bool        `json:"anchor,omitempty"`
	Snapshot replica.LSN `json:"snapshot,omitempty"`
}

// done reports a scan task, or a partition's recheck.
type done struct {
	Sweep     int64  `json:"sweep"`
	Task      *int   `json:"task,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
}

// take folds a message into the state.
func (s *state) take(m *message) {
	switch {
	case m.Propose != nil && m.Propose.Replaces == s.Generation.Number:
		s.adopt(m.Propose.Generation)
	case m.Request != nil:
		s.request(m.Request)
	case m.Done != nil && s.Running != nil && s.Running.Number == m.Done.Sweep:
		s.Running.Unscanned = slices.DeleteFunc(s.Running.Unscanned, func(i int) bool { return m.Done.Task != nil && i == *m.Done.Task })
		s.Running.Unchecked = slices.DeleteFunc(s.Running.Unchecked, func(p int32) bool { return m.Done.Partition != nil && p == *m.Done.Partition })
	}
	s.Barrier = max(s.Barrier, m.Barrier)
}

func (s *state) pending(reason string) *need {
	if s.Pending == nil {
		s.Pending = &need{Rules: make([]byte, len(s.Generation.Rules)), Fence: replica.Position{History: s.Generation.Catalog.History}}
	}
	const maxReasons = 5
	if !slices.Contains(s.Pending.Reasons, reason) && len(s.Pending.Reasons) < maxReasons {
		s.Pending.Reasons = append(s.Pending.Reasons, reason)
	}
	return s.Pending
}

func (s *state) request(r *request) {
	if r.Anchor {
		needless := r.Snapshot == 0 && s.Anchored || r.Snapshot != 0 && r.Snapshot <= s.SweptAll
		if s.Anchored = true; needless {
			return
		}
	}
	n := s.pending(r.Reason)
	n.Fence = n.Fence.Including(r.Fence)
	// Older transactions are long behind the LSN, and the state must fit in a record.
	const maxTransactions = 10_000
	n.Fence.Transactions = n.Fence.Recent(maxTransactions)
	asked := map[rule.ID]bool{}
	for _, id := range r.Rules {
		asked[id] = true
	}
	for i, id := range s.Generation.Rules {
		if r.All || asked[id] {
			n.Rules[i] = scanAndRecheck
		}
	}
}

// adopt starts a generation. What the last one had yet to sweep carries over.
func (s *state) adopt(next generation) {
	old, unfinished := s.Generation, []*need{s.Pending}
	if s.Running != nil {
		unfinished = append(unfinished, &s.Running.need)
	}
	next.Number, next.Floor = old.Number+1, nil
	s.Generation, s.Pending, s.Running = next, nil, nil

	reason, newHistory := "the catalog has changed", old.Catalog.History != next.Catalog.History
	switch {
	case old.Mapping == "":
		reason = "first load"
	case old.Mapping != next.Mapping:
		reason = "the mapping has changed"
		const remembered = 100
		s.Superseded = append(slices.DeleteFunc(s.Superseded, func(digest string) bool { return digest == next.Mapping }), old.Mapping)
		s.Superseded = s.Superseded[max(0, len(s.Superseded)-remembered):]
	case newHistory:
		reason = fmt.Sprintf("the database is on a new timeline, %d", next.Catalog.Timeline)
	}
	if newHistory {
		s.SweptAll, s.Anchored = 0, false
		s.Barrier = min(s.Barrier, next.Catalog.LSN)
	}

	n, before := s.pending(reason), map[rule.ID]int{}
	for i, id := range old.Rules {
		before[id] = i
	}
	unfinished = slices.DeleteFunc(unfinished, func(n *need) bool { return n == nil })
	for _, earlier := range unfinished {
		n.Retire, n.Fence = n.Retire || earlier.Retire, n.Fence.Including(earlier.Fence)
	}
	for i, id := range next.Rules {
		j, kept := before[id]
		delete(before, id)
		switch {
		case !kept && !n.Retire:
			n.Rules[i] = scanRule
		case !kept || newHistory || old.Versions[j] != next.Versions[i]:
			n.Rules[i] = scanAndRecheck // A rule may come back before its entries were retired.
		default:
			for _, earlier := range unfinished {
				n.Rules[i] = max(n.Rules[i], earlier.Rules[j])
			}
		}
	}
	n.Retire = n.Retire || len(before) > 0
}
