//go:build linux

package bench

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"
)

type arrival struct {
	*kgo.Record
	at time.Time
}

// listen passes on a topic's new committed records until the step ends.
func (f *feed) listen(topic string) <-chan arrival {
	from := map[int32]kgo.Offset{}
	for partition, end := range f.ends(topic)[topic] {
		from[partition] = kgo.NoResetOffset().At(end)
	}
	client, err := f.kafka.Client(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: from}))
	f.l.must(err)
	f.l.Cleanup(client.Close)
	ctx, abort, arrivals := f.l.ctx, f.l.abort, make(chan arrival, 10_000)
	go func() {
		for {
			fetches := client.PollFetches(ctx)
			at := time.Now()
			if err := fetches.Err(); err != nil {
				abort(err)
				return
			}
			for record := range fetches.RecordsAll() {
				select {
				case arrivals <- arrival{record, at}:
				case <-ctx.Done():
					return
				}
			}
		}
	}()
	return arrivals
}

// probe follows single changes to the table track, one at a time.
type probe struct {
	*feed
	conn               *pgx.Conn
	events, changesets <-chan arrival
	random             *rand.Rand
	// began is the time of the last commit, and last its changeset.
	began time.Time
	last  *kgo.Record
	// unwatch lets the workers end before the step does.
	unwatch func()
}

func (f *feed) probe() *probe {
	f.data.touch()
	return &probe{feed: f, conn: f.l.open(f.data.PrimaryURL), events: f.listen(f.prefix() + ".public.track"), changesets: f.listen(f.name.Changesets()),
		random: rand.New(rand.NewPCG(uint64(*seed), 0)), unwatch: f.watchWorkers()}
}

// commit runs a statement with a token as $1. It returns the milliseconds from
// its commit until the token arrives in an event, and in a changeset of the subject.
func (p *probe) commit(sql, token, subject string) (toEvent, toChangeset float64) {
	l := p.l
	// The load is light, and commits fall anywhere in Debezium's polling interval.
	time.Sleep(10*time.Millisecond + time.Duration(p.random.Int64N(int64(50*time.Millisecond))))
	tx, err := p.conn.Begin(l.ctx)
	l.must(err)
	_, err = tx.Exec(l.ctx, sql, token)
	l.must(err)
	p.began = time.Now()
	l.must(tx.Commit(l.ctx))
	until := func(arrivals <-chan arrival, key string) float64 {
		for {
			select {
			case a := <-arrivals:
				if bytes.Contains(a.Value, []byte(token)) && bytes.HasPrefix(a.Key, []byte(key)) {
					p.last = a.Record
					return 1000 * a.at.Sub(p.began).Seconds()
				}
			case <-l.ctx.Done():
				l.Fatalf("waiting for %s: %v", token, context.Cause(l.ctx))
			}
		}
	}
	return until(p.events, ""), until(p.changesets, "<http://musicbrainz.org/"+subject+">")
}

func (p *probe) token() string { return fmt.Sprintf("%s-%016x", p.l.step, p.random.Uint64()) }

func measureDelay(l *lab, d *dataset) {
	p := l.warmFeed(d).probe()
	retitle := func(commits int) (events, changesets []float64) {
		for range commits {
			track := fmt.Sprintf("t%08d", p.random.IntN(500))
			event, changeset := p.commit("UPDATE track SET name = $1 WHERE tid = '"+track+"'", p.token(), track)
			events, changesets = append(events, event), append(changesets, changeset)
		}
		return events, changesets
	}
	retitle(*timedCommits / 5)
	var allEvents, allChangesets []float64
	for range *repeats {
		events, changesets := retitle(*timedCommits)
		l.note("event delay", median(events))
		l.note("changeset delay", median(changesets))
		allEvents, allChangesets = slices.Concat(allEvents, events), slices.Concat(allChangesets, changesets)
	}
	l.note("event p99", percentile(allEvents, 99))
	l.note("changeset p99", percentile(allChangesets, 99))
	p.settle()
	p.check()
}

// measureHotArtist times from Debezium's event to the artist's changeset. Debezium's own delay would pull the ratio toward 1.
func measureHotArtist(l *lab, d *dataset) {
	p := l.warmFeed(d).probe()
	addTrack := func(artist string) float64 {
		track := p.token()
		event, changeset := p.commit("INSERT INTO track VALUES ($1, 'm00000000', 'Encore', '"+artist+"')", track, artist)
		p.commit("DELETE FROM track WHERE tid = $1", track, artist) // The artist keeps its size.
		return changeset - event
	}
	addTrack("hot")
	addTrack("cold")
	for range *repeats {
		var hot, cold []float64
		for range *timedCommits / 5 {
			hot, cold = append(hot, addTrack("hot")), append(cold, addTrack("cold"))
		}
		l.note("hot artist", median(hot))
		l.note("cold artist", median(cold))
	}
	p.settle()
	p.check()
}
