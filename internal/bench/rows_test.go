//go:build linux

package bench

import "fmt"

var allData = []dataName{small, large, npd}

// ratios are the measures that have a target.
func ratios() []row {
	rows := []row{{measure: "one worker draining a backlog", against: "Debezium filling it", unit: "events/s",
		ours: "drain rate", theirs: "fill rate", must: 1, aim: 3, higherIsBetter: true}}
	for _, d := range allData {
		rows = append(rows, row{measure: "materialize to a file, " + d.label(), against: "Morph-KGC", unit: "quads/s",
			ours: d.series("materialize rate"), theirs: d.series("morph rate"), must: 5, aim: 15, higherIsBetter: true})
	}
	for _, d := range allData {
		r := row{measure: "materialize, " + d.label(), against: "psql COPY", unit: "s", ours: d.series("materialize"), theirs: d.series("copy"), must: 2.5, aim: 1.3}
		if d == small {
			r.must, r.aim = 1.2, 0.8
		}
		rows = append(rows, r)
	}
	for _, d := range allData {
		rows = append(rows, row{measure: "first load, " + d.label(), against: "Morph-KGC", unit: "s",
			ours: d.series("load"), theirs: d.series("morph"), must: 1, aim: 0.33})
	}
	for _, d := range []dataName{small, large} {
		rows = append(rows, row{measure: "a change to 0.1% of the rows, " + d.label(), against: "the first load", unit: "s",
			ours: d.series("bulk"), theirs: d.series("load"), must: 1.0 / 30, aim: 1.0 / 200})
	}
	for _, g := range []graphStore{fuseki, oxigraph} {
		rows = append(rows, row{measure: "first load into " + g.name + ", through sync", against: "its own upload", unit: "s",
			ours: g.name + " sync", theirs: g.name + " upload", must: 1.3, aim: 1.05})
	}
	growth := func(measure, unit, figure string, must, ceiling float64) row {
		return row{measure: measure + ", " + large.label(), against: small.label(), unit: unit,
			ours: large.series(figure), theirs: small.series(figure), must: must, aim: 1.1, ceiling: ceiling}
	}
	return append(rows,
		row{measure: "a track for an artist with " + number(float64(small.music().HotTracks())), against: fmt.Sprint("one with ", ColdTracks), unit: "ms",
			ours: "hot artist", theirs: "cold artist", must: 2, aim: 1.1},
		row{measure: "a one-row change under a three-table subject, " + largeDepot.shelvesLabel(), against: smallDepot.shelvesLabel(), unit: "ms",
			ours: largeDepot.series("one change"), theirs: smallDepot.series("one change"), must: 1.2, aim: 1.1},
		row{measure: "time per change in a backlog of those, " + largeDepot.shelvesLabel(), against: smallDepot.shelvesLabel(), unit: "µs",
			ours: largeDepot.series("change time"), theirs: smallDepot.series("change time"), must: 1.2, aim: 1.1},
		growth("time per change", "µs", "change time", 1.5, 0),
		growth("CPU per change, worker and standby", "µs", "change cpu", 1.3, 0),
		growth("peak memory in the first load", "MB", "load memory", 1.5, 512),
		growth("peak memory after a backlog too", "MB", "backlog memory", 1.5, 512),
		row{measure: "CPU per event: worker, standby and broker", against: baselineCommit, unit: "µs", ours: "event cpu beside baseline", theirs: "baseline event cpu", must: 0.55, aim: 0.25},
		row{measure: "first load on Kafka, " + small.label(), against: "materialize", unit: "s", ours: small.series("load"), theirs: small.series("materialize"), must: 4, aim: 2},
		row{measure: "check on one rr:sqlQuery", against: "on one rr:tableName", unit: "ms", ours: "check query", theirs: "check table", must: 10, aim: 2},
		row{measure: "peak memory of a worker on the worked example", against: baselineCommit, unit: "MB", ours: "example memory", theirs: "baseline example memory", must: 0.3, aim: 0.15},
		row{measure: "a backlog with --cuts 1s", against: "without cuts", unit: "events/s",
			ours: "drain rate, cuts 1s", theirs: "drain rate, cuts 0s", must: 0.9, aim: 1, higherIsBetter: true},
		row{measure: "median delay to the cut, with capture", against: "the interval", unit: "ms", ours: "cut delay", theirs: "cut interval", must: 3, aim: 1.5},
		row{measure: "sync draining a backlog", against: "Debezium delivering it", unit: "events/s",
			ours: "sync drain rate", theirs: "fill rate", must: 1.5, aim: 4, higherIsBetter: true},
		row{measure: "first load of sync, " + small.label(), against: "materialize", unit: "s", ours: small.series("sync load"), theirs: small.series("materialize"), must: 3, aim: 1.5},
		row{measure: "median delay to sync's changeset", against: "to Debezium's event", unit: "ms", ours: "sync delay", theirs: "event delay", must: 0.5, aim: 0.15},
		row{measure: "median delay to the changeset", against: "to Debezium's event", unit: "ms",
			ours: "changeset delay", theirs: "event delay", must: 3, aim: 1.5})
}

// reports are the figures that have none.
func reports() []row {
	rows := []row{
		{measure: fmt.Sprintf("p99 delay to the changeset, %d commits", *repeats**timedCommits), against: "to Debezium's event", unit: "ms", ours: "changeset p99", theirs: "event p99"},
		{measure: "apply into Fuseki, " + small.label(), against: "one upload", unit: "s", ours: "Fuseki apply", theirs: "Fuseki upload"},
		{measure: "materialize to a file, " + small.label(), against: "Ontop", unit: "quads/s", ours: small.series("materialize rate"), theirs: small.series("ontop rate")},
		{measure: "first load on Kafka, " + small.label(), against: baselineCommit, unit: "s", ours: "load beside baseline", theirs: "baseline load"},
		{measure: "one worker draining a backlog", against: baselineCommit, unit: "events/s", ours: "drain rate beside baseline", theirs: "baseline drain rate"},
		{measure: "rows read per change under a three-table subject, " + largeDepot.shelvesLabel(), against: smallDepot.shelvesLabel(),
			ours: largeDepot.series("rows read"), theirs: smallDepot.series("rows read")},
		{measure: "ledger topic per quad with keys, " + small.label(), against: "REPLICA IDENTITY FULL", unit: "bytes", ours: keyed.series("ledger"), theirs: small.series("ledger")},
		{measure: "first load with keys, " + small.label(), against: "REPLICA IDENTITY FULL", unit: "s", ours: keyed.series("load"), theirs: small.series("load")},
		{measure: "draining a backlog with keys", against: "REPLICA IDENTITY FULL", unit: "events/s", ours: keyed.series("drain rate"), theirs: "drain rate"},
		{measure: "queries per 1,000 events", ours: "queries"},
		{measure: "worker's CPU per event in the backlog", unit: "µs", ours: "worker cpu"},
		{measure: "standby's CPU per event in the backlog", unit: "µs", ours: "standby cpu"},
		{measure: "broker's CPU per event in the backlog", unit: "µs", ours: "broker cpu"},
		{measure: "start-up with a cache to rebuild, " + small.label(), unit: "s", ours: "rebuild"},
		{measure: "peak memory in the first load, npd", unit: "MB", ours: npd.series("load memory")},
		{measure: "quads of npd that only Morph-KGC or only quadfeed has", unit: "%", ours: npd.series("morph differs")},
	}
	for _, d := range allData {
		rows = append(rows, row{measure: "ledger topic per quad, compressed, " + d.label(), unit: "bytes", ours: d.series("ledger")})
	}
	for _, figure := range []row{
		{measure: "workers' CPU per event", unit: "µs", ours: "worker cpu"},
		{measure: "standby's CPU per event", unit: "µs", ours: "standby cpu"},
		{measure: "busiest worker's CPU over the mean", ours: "balance"},
	} {
		for _, count := range workerCounts {
			rows = append(rows, row{measure: fmt.Sprintf("%s, with %d", figure.measure, count), unit: figure.unit, ours: fmt.Sprint(figure.ours, " ", count)})
		}
	}
	return rows
}
