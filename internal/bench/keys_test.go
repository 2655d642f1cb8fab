//go:build linux

package bench

import (
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/systest/workload"
)

func (n dataName) shelves() int {
	if n == largeDepot {
		return 10 * *depotShelves
	}
	return *depotShelves
}

func (n dataName) shelvesLabel() string { return number(float64(n.shelves())) + " rows" }

// depotSQL has a bench.change that gives one shelf after another a new number, and so a new subject, each in a transaction of its own.
func depotSQL(shelves int) string {
	return workload.DepotSchema(shelves) + fmt.Sprintf(`CREATE SCHEMA bench; CREATE SEQUENCE bench.turn;
CREATE PROCEDURE bench.change(INOUT changes int) LANGUAGE plpgsql AS $$
DECLARE chosen int;
BEGIN
	FOR i IN 1..changes LOOP
		chosen := nextval('bench.turn') * 7919 %% %d;
		UPDATE shelf SET number = number + 10 WHERE id = chosen;
		COMMIT;
	END LOOP;
END $$`, shelves)
}

// measureKeys is to be set beside load and drain, whose tables have REPLICA IDENTITY FULL.
func measureKeys(l *lab, d *dataset) {
	l.closeFeeds()
	f := l.warmFeed(d)
	for range *repeats {
		run := f.drain(*backlogEvents)
		l.note(d.series("drain rate"), run.events/run.drain)
	}
	f.check()
	d.closeFeed()
}

func measureDepot(l *lab) {
	l.closeFeeds()
	feeds := []*feed{l.loadedFeed(l.dataset(smallDepot)), l.loadedFeed(l.dataset(largeDepot))}
	changes := *backlogEvents / 100 // So few that no two are of one shelf.
	for _, f := range feeds {
		f.drain(changes)
	}
	for range *repeats {
		for _, f := range feeds {
			before := f.data.rowsRead(l)
			run := f.drain(changes)
			l.note(f.data.series("change time"), run.microsPerEvent(run.drain))
			l.note(f.data.series("rows read"), (f.data.rowsRead(l)-before)/run.events)
		}
		alone := make([][]float64, len(feeds))
		for range *timedCommits / 5 {
			for i, f := range feeds {
				alone[i] = append(alone[i], f.timeOneChange())
			}
		}
		for i, f := range feeds {
			l.note(f.data.series("one change"), median(alone[i]))
		}
	}
	for _, f := range feeds {
		f.check()
	}
	l.closeFeeds()
}

// timeOneChange returns the milliseconds from the event of a one-row change to the commit of its last changeset.
func (f *feed) timeOneChange() float64 {
	before := f.ends(f.sources...)
	_, last := edges(before, f.awaitEvents(before, f.data.change(f.l, 1)))
	return 1000 * f.settle().Sub(f.writtenAt(last)[0]).Seconds()
}

// rowsRead first waits out the 10 s that an idle connection may take to report what it has read.
func (d *dataset) rowsRead(l *lab) (rows float64) {
	time.Sleep(11 * time.Second)
	l.must(l.open(d.StandbyURL).QueryRow(l.ctx, workload.RowsReadSQL).Scan(&rows))
	return rows
}
