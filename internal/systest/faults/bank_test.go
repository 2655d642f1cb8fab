//go:build linux

package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A bank's transactions each change several tables, and record the view that their commit leaves, in SQL of their own.
const bankSchema = `
CREATE TYPE tier AS ENUM ('plain', 'gold');
CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL, tier tier NOT NULL DEFAULT 'plain');
CREATE TABLE payment (id serial PRIMARY KEY, payer int NOT NULL, payee int NOT NULL, amount int NOT NULL);
CREATE INDEX ON payment (payer);
ALTER TABLE payment REPLICA IDENTITY FULL;
INSERT INTO account SELECT generate_series(1, 12), 100;
CREATE VIEW rich AS SELECT id FROM account WHERE balance > 100;
CREATE TABLE history (number serial, quads text);
CREATE FUNCTION note_state() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
  PERFORM pg_advisory_xact_lock(1); -- From here on, commits come one at a time, and each sees the one before.
  INSERT INTO history (quads) SELECT string_agg(format('<http://example.com/%s> <http://example.com/%s> %s .', s, p, o), E'\n') FROM (
    SELECT 'account' || id, 'balance', format('"%s"', balance) FROM account
    UNION SELECT 'account' || id, 'tier', format('"%s"', tier) FROM account
    UNION SELECT 'account' || id, 'is', '<http://example.com/rich>' FROM rich
    UNION SELECT 'payment' || id, 'payer', format('<http://example.com/account%s>', payer) FROM payment
    UNION SELECT 'account' || payer, 'paid', format('<http://example.com/account%s>', payee) FROM payment
    UNION SELECT 'account' || payer, 'spent', format('"%s"', sum(amount)) FROM payment GROUP BY payer
  ) AS quad(s, p, o);
END $$;
SELECT note_state();`

const bankMapping = feedtest.Prefixes + `
<#Account> rr:logicalTable [ rr:tableName "account" ] ; rr:subjectMap [ rr:template "http://example.com/account{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:balance ; rr:objectMap [ rr:template "{balance}" ; rr:termType rr:Literal ] ] ,
    [ rr:predicate ex:tier ; rr:objectMap [ rr:column "tier" ] ] .
<#Rich> rr:logicalTable [ rr:tableName "rich" ] ; rr:subjectMap [ rr:template "http://example.com/account{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:is ; rr:object ex:rich ] .
<#Payment> rr:logicalTable [ rr:tableName "payment" ] ; rr:subjectMap [ rr:template "http://example.com/payment{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:payer ; rr:objectMap [ rr:parentTriplesMap <#Account> ; rr:joinCondition [ rr:child "payer" ; rr:parent "id" ] ] ] .
<#Paid> rr:logicalTable [ rr:sqlQuery "SELECT a.id, p.payee FROM account a JOIN payment p ON p.payer = a.id" ] ;
  rr:subjectMap [ rr:template "http://example.com/account{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:paid ; rr:objectMap [ rr:template "http://example.com/account{payee}" ] ] .
<#Spent> rr:logicalTable [ rr:sqlQuery "SELECT payer, sum(amount) AS total FROM payment GROUP BY payer" ] ;
  rr:subjectMap [ rr:template "http://example.com/account{payer}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:spent ; rr:objectMap [ rr:template "{total}" ; rr:termType rr:Literal ] ] .`

// bank is a database under concurrent load, and a store that is looked at after every request.
type bank struct {
	*rand.Rand
	t     *testing.T
	db    *pgtest.DB
	store *storetest.Store
	// updateURL is in front of the store. While down is set, it refuses every request.
	updateURL string
	down      atomic.Bool
	stopLoad  func()

	mu    sync.Mutex
	shown []feedtest.Graph
	// shownAt places each of them in the logs.
	shownAt []time.Time
	// excused is set while the test itself has damaged the store.
	excused bool
}

func newBank(t *testing.T, db *pgtest.DB, seed uint64) *bank {
	db.Exec(t, bankSchema)
	db.Sync(t)
	b := &bank{Rand: rand.New(rand.NewPCG(seed, 2)), t: t, db: db, store: storetest.Oxigraph(t)}
	front := httptest.NewServer(http.HandlerFunc(b.serve))
	t.Cleanup(front.Close)
	b.updateURL = front.URL + "/update"
	return b
}

func (b *bank) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil || b.down.Load() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.t.Context().Err() != nil {
		return
	}
	answer, err := http.Post(b.store.UpdateURL, r.Header.Get("Content-Type"), bytes.NewReader(body))
	if err != nil {
		b.t.Error(err)
		return
	}
	_ = answer.Body.Close()
	if w.WriteHeader(answer.StatusCode); !b.excused {
		b.shown, b.shownAt = append(b.shown, storeGraph(b.t, b.store)), append(b.shownAt, time.Now())
	}
}

// storeGraph returns all that a store holds but the bookmark.
func storeGraph(t *testing.T, store *storetest.Store) feedtest.Graph {
	g := feedtest.Graph{}
	for _, q := range store.Quads(t) {
		if q.Graph.Value != "urn:quadfeed:state" {
			g[q.String()] = struct{}{}
		}
	}
	return g
}

func (b *bank) states() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.shown)
}

// transact commits some statements, unless they deadlock with another writer's.
func (b *bank) transact(conn *pgx.Conn, statements string) {
	_, err := conn.Exec(context.Background(), "BEGIN; SET LOCAL deadlock_timeout = '20ms'; "+statements+"; SELECT note_state(); COMMIT")
	if replica.Code(err) == "40P01" {
		_, err = conn.Exec(context.Background(), "ROLLBACK")
	}
	if err != nil && !conn.IsClosed() {
		b.t.Errorf("the load has failed: %v", err)
	}
}

func (b *bank) once(statements string) {
	conn, err := pgx.Connect(b.t.Context(), b.db.PrimaryURL)
	testenv.Must(b.t, err)
	b.transact(conn, statements)
	testenv.Must(b.t, conn.Close(b.t.Context()))
}

// startLoad has three writers move money. One of them commits asynchronously, so that its commits show before they are written.
func (b *bank) startLoad() {
	ctx, stop := context.WithCancel(context.Background())
	var writers sync.WaitGroup
	for writer := range 3 {
		random := rand.New(rand.NewPCG(b.Uint64(), 3))
		writers.Go(func() {
			for ctx.Err() == nil {
				conn, err := pgx.Connect(ctx, b.db.PrimaryURL)
				for err == nil && !conn.IsClosed() && ctx.Err() == nil {
					b.transact(conn, fmt.Sprintf(`SET LOCAL synchronous_commit = %[4]t;
						UPDATE account SET balance = balance - %[3]d WHERE id = %[1]d; SELECT pg_sleep(%[5]f);
						INSERT INTO payment (payer, payee, amount) VALUES (%[1]d, %[2]d, %[3]d);
						DELETE FROM payment WHERE id IN (SELECT id FROM payment ORDER BY id DESC OFFSET 15 FOR UPDATE SKIP LOCKED);
						UPDATE account SET balance = balance + %[3]d WHERE id = %[2]d`,
						1+random.IntN(12), 1+random.IntN(12), 1+random.IntN(30), writer > 0, random.Float64()/50))
					time.Sleep(time.Duration(random.IntN(40))*time.Millisecond + easeOff(ctx, conn))
				}
				if err == nil {
					_ = conn.Close(context.Background())
				}
				time.Sleep(50 * time.Millisecond)
			}
		})
	}
	b.stopLoad = sync.OnceFunc(func() { stop(); writers.Wait() })
	b.t.Cleanup(b.stopLoad)
}

// easeOff returns a pause while capture is behind. On a crowded machine Debezium could otherwise stay too far back for any cut.
func easeOff(ctx context.Context, conn *pgx.Conn) time.Duration {
	var behind bool
	_ = conn.QueryRow(context.WithoutCancel(ctx), `SELECT EXISTS (SELECT FROM pg_replication_slots WHERE pg_current_wal_lsn() - confirmed_flush_lsn > 150000)`).Scan(&behind) // The next write meets any fault.
	if behind {
		return 500 * time.Millisecond
	}
	return 0
}

// faults are those of the database and the store. Each statement changes the view with no event, or hides rows from older snapshots.
func (b *bank) faults() []fault {
	label, threshold := "plain", 100
	return []fault{
		{"TRUNCATE", 6, func() { b.once("TRUNCATE payment; INSERT INTO payment (payer, payee, amount) VALUES (1, 2, 3)") }},
		{"a table rewritten", 4, func() { b.once("ALTER TABLE payment ALTER amount TYPE int USING amount + 1") }},
		{"a view replaced", 4, func() {
			threshold = 200 - threshold + b.IntN(20)
			b.once(fmt.Sprintf("CREATE OR REPLACE VIEW rich AS SELECT id FROM account WHERE balance > %d", threshold))
		}},
		{"an enum's label renamed", 3, func() {
			testenv.Must(b.t, b.db.QueryRow("SELECT enum_first(NULL::tier)::text").Scan(&label))
			b.once(fmt.Sprintf("ALTER TYPE tier RENAME VALUE '%s' TO 'plain%d'", label, b.Uint32()))
		}},
		{"replay paused", 10, func() {
			b.db.PauseReplay(b.t)
			time.Sleep(time.Duration(b.IntN(700)) * time.Millisecond)
			b.db.ResumeReplay(b.t)
		}},
		{"the store down", 4, func() {
			b.down.Store(true)
			time.Sleep(time.Duration(b.IntN(700)) * time.Millisecond)
			b.down.Store(false)
		}},
	}
}

// inject brings each fault once and then some at random, each while the store is moving.
func (b *bank) inject(faults []fault, random int, revive func()) {
	planned, weighted := slices.Clone(faults), []fault{}
	for _, f := range faults {
		weighted = append(weighted, slices.Repeat([]fault{f}, f.weight)...)
	}
	for range random {
		planned = append(planned, weighted[b.IntN(len(weighted))])
	}
	counts := map[string]int{}
	for _, f := range planned {
		b.awaitStates(3, revive)
		f.inject()
		counts[f.name]++
	}
	b.awaitStates(3, revive)
	b.t.Logf("%d faults:\n%s", len(planned), strings.ReplaceAll(fmt.Sprintf("%#v", counts), ", ", "\n"))
}

func (b *bank) awaitStates(more int, revive func()) {
	b.t.Helper()
	want := b.states() + more
	testenv.Eventually(b.t, func() error {
		if revive(); b.states() < want {
			return errors.New("the store does not move")
		}
		return nil
	})
}

// judge stops the load. The store must come to equal the view, and every state on its way must be a committed one, in their order.
func (b *bank) judge(revive func()) {
	b.t.Helper()
	b.stopLoad()
	view := feedtest.Materialize(b.t, feedtest.Open(b.t, b.db.PrimaryURL), bankMapping, rule.Options{})
	var history []string
	testenv.Must(b.t, b.db.QueryRow("SELECT array_agg(quads ORDER BY number) FROM history").Scan(&history))
	if diff := feedtest.GraphOf(history[len(history)-1]).Diff(view); diff != "" {
		b.t.Fatalf("the test's own view is not that of materialize:\n%s", diff)
	}
	committed := map[string][]int{}
	for i, quads := range history {
		text := feedtest.GraphOf(quads).String()
		committed[text] = append(committed[text], i)
	}
	b.judgeStates(committed)
	testenv.Eventually(b.t, func() error {
		revive()
		if diff := storeGraph(b.t, b.store).Diff(view); diff != "" {
			return fmt.Errorf("the store is not the view:\n%s", diff)
		}
		return nil
	})
	b.judgeStates(committed)
	b.t.Logf("each of the store's %d states is one of the %d that were committed", b.states(), len(history))
}

func nearestState(committed map[string][]int, state feedtest.Graph) (nearest string) {
	least := math.MaxInt
	for text := range committed {
		other := feedtest.GraphOf(text)
		distance := len(state) + len(other)
		for quad := range other {
			if _, both := state[quad]; both {
				distance -= 2
			}
		}
		if distance < least {
			least, nearest = distance, text
		}
	}
	return nearest
}

func (b *bank) judgeStates(committed map[string][]int) {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	at, torn := -1, 0
	for i, state := range b.shown {
		numbers := committed[state.String()]
		later := slices.IndexFunc(numbers, func(number int) bool { return number >= at })
		switch {
		case len(state) == 0 && at < 0: // Only the bookmark has been written.
		case len(numbers) == 0:
			if torn++; torn <= 2 {
				nearest := nearestState(committed, state)
				b.t.Errorf("the store's state %d, at %s, after commit %d, was never committed. Against the nearest, commit %d:\n%s",
					i, b.shownAt[i].Format(time.StampMilli), at, committed[nearest][0], state.Diff(feedtest.GraphOf(nearest)))
			}
		case later < 0:
			b.t.Fatalf("the store's state %d goes back from commit %d to %d", i, at, numbers[len(numbers)-1])
		default:
			at = numbers[later]
		}
	}
	if torn > 0 {
		b.t.Fatalf("%d of the store's %d states were never committed", torn, len(b.shown))
	}
}
