package control_test

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/golden"
)

// A case is a script with one input a line. Its want has what each input gives. run lists the inputs.
func TestCases(t *testing.T) {
	golden.Run(t, func(t *testing.T, c golden.Case) string {
		m := &machine{t: t, State: &control.State{Layout: control.Layout{Partitions: 2}}, member: control.Member{Feed: "music"}}
		var out strings.Builder
		for line := range strings.Lines(c.Files["script"]) {
			words := strings.Fields(line)
			m.words, m.values = words[1:], map[string]string{"system": "db", "timeline": "1", "mapping": "m1"}
			for _, word := range m.words {
				key, value, _ := strings.Cut(word, "=")
				m.values[key] = value
			}
			fmt.Fprintf(&out, "%s    %s\n", line, m.run(words[0]))
			// Whatever is decided must survive being stored.
			stored := control.Encode(m.State)
			m.State = &control.State{}
			testenv.Must(t, control.Decode("the test", stored, m.State))
		}
		return out.String()
	})
}

type machine struct {
	t *testing.T
	*control.State
	member control.Member
	words  []string
	values map[string]string
}

func (m *machine) run(command string) string {
	take := func(message control.Message) { m.Take(message); m.Inbox++ }
	switch command {
	case "propose": // A worker has compiled these rules, as id or id.version.
		mine := m.generation()
		if err := m.member.Stay(m.State, mine); err != nil {
			return "stops: " + err.Error()
		}
		proposal, awaited, err := m.member.Propose(m.State, mine, mine.Catalog)
		switch {
		case err != nil:
			return "stops: " + err.Error()
		case proposal == nil:
			return cmp.Or(awaited, "nothing to propose")
		}
		take(control.Message{Propose: proposal})
	case "stale": // A proposal made against an earlier generation.
		take(control.Message{Propose: &control.Proposal{Replaces: m.Generation.Number - 1, Generation: *m.generation()}})
	case "worker": // Another worker makes the proposals from here on.
		m.member = control.Member{Feed: "music", TakeOver: m.has("take-over")}
		return "starts"
	case "batch": // Events were resolved.
		batch := control.Batch{Position: m.position(), Changes: m.number("changes"), Snapshot: replica.LSN(m.number("snapshot")), Sweep: map[rule.ID]string{}}
		for _, id := range m.generation().Rules {
			batch.Sweep[id] = "no path"
		}
		for _, request := range m.Requests(batch) {
			take(request)
		}
	case "primary": // The leader looks at one run of the primary, whose log went on from a position.
		m.See(replica.Run{Position: m.position(), Server: m.values["run"]}, replica.LSN(m.number("from")))
	case "barrier":
		take(control.Message{Barrier: m.position().LSN})
	case "refresh":
		m.Refresh(time.Unix(int64(m.number("second")), 0), time.Minute, m.generation().Rules)
	case "scanned":
		take(control.Message{Done: &control.Done{Sweep: int64(m.number("sweep")), Task: new(0)}})
	case "checked":
		for partition := range m.Layout.Partitions {
			take(control.Message{Done: &control.Done{Sweep: int64(m.number("sweep")), Partition: &partition}})
		}
	case "step": // The leader brings each fact that is asked for, with the database and the catalog at this LSN.
		now, pace := time.Unix(int64(m.number("second")), 0), map[string]control.Pace{"not-now": control.NotNow, "at-once": control.AtOnce}[m.values["pace"]]
		for step := m.Next(m.position().LSN, now, pace); step != control.Rest; step = m.Next(m.position().LSN, now, pace) {
			switch step {
			case control.TakeFloor:
				m.Floor(m.position(), !m.has("uncertain"))
			case control.PlanScans:
				m.Begin(m.position(), now, []control.ScanTask{{}})
			case control.FindMarkEnds:
				m.Scanned(map[int32]int64{0: 7, 1: 9})
			}
		}
	default:
		m.t.Fatalf("unknown input %q", command)
	}
	return m.describe()
}

func (m *machine) has(key string) bool { _, ok := m.values[key]; return ok }

func (m *machine) number(key string) int {
	n, err := strconv.Atoi(cmp.Or(m.values[key], "0"))
	testenv.Must(m.t, err)
	return n
}

func (m *machine) position() replica.Position {
	return replica.Position{History: replica.History{System: m.values["system"], Timeline: uint32(m.number("timeline"))}, LSN: replica.LSN(m.number("lsn"))}
}

func (m *machine) generation() *control.Generation {
	g := &control.Generation{Mapping: m.values["mapping"], Catalog: m.position()}
	for text := range strings.FieldsFuncSeq(m.values["rules"], func(r rune) bool { return r == ',' }) {
		var id, version rule.ID
		_, _ = fmt.Sscanf(text, "%d.%d", &id, &version) // The version is optional.
		g.Rules, g.Versions = append(g.Rules, id), append(g.Versions, version)
	}
	return g
}

func (m *machine) describe() string {
	parts := []string{fmt.Sprintf("generation %d", m.Generation.Number)}
	add := func(when bool, format string, args ...any) {
		if when {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	need := func(n *control.Need) string {
		var work []string
		for i, kind := range n.Rules {
			if kind != control.SkipRule {
				work = append(work, fmt.Sprintf("%s %d", [...]string{control.ScanRule: "scan", control.ScanAndRecheck: "scan+recheck"}[kind], uint64(m.Generation.Rules[i])))
			}
		}
		if n.Retire {
			work = append(work, "retire")
		}
		return fmt.Sprintf("[%s] (%s)", strings.Join(work, ", "), strings.Join(n.Reasons, "; "))
	}
	add(m.Generation.Floor == nil, "no floor")
	add(m.Generation.Floor != nil && !m.Anchored, "not anchored")
	if r := m.Running; r != nil {
		add(true, "sweep %d %s %s behind %d", r.Number, map[bool]string{true: "scans", false: "rechecks"}[r.After == nil], need(&r.Need), r.Fence.LSN)
	}
	if m.Pending != nil {
		add(true, "pending %s", need(m.Pending))
	}
	add(true, "settled %d of %d", m.Settled, m.Inbox)
	return strings.Join(parts, ", ")
}
