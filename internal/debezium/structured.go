package debezium

import (
	"fmt"
	"math"
	"time"
)

// parts reads the members of a value in the time mode structured, and remembers if one was unfit.
type parts struct {
	object token
	unfit  bool
}

func (p *parts) get(name string, lowest, highest int64) int {
	n, ok := p.object.member(name).integer()
	if !ok || n < lowest || n > highest {
		p.unfit = true
	}
	return int(n)
}

func (p *parts) clock(lastHour int64) string {
	hour, minute, second, nanos := p.get("hour", 0, lastHour), p.get("minute", 0, 59), p.get("second", 0, 59), p.get("nanos", 0, 999_999_999)
	p.unfit = p.unfit || nanos%1000 != 0 || hour == 24 && minute+second+nanos > 0
	return fmt.Sprintf("%02d:%02d:%02d.%06d", hour, minute, second, nanos/1000)
}

func (p *parts) zone() string {
	const widest = 16*60*60 - 1
	return time.Unix(0, 0).In(time.FixedZone("", p.get("offsetSeconds", -widest, widest))).Format("-07:00:00")
}

func (p *parts) day(clock string, lastYear int) Value {
	switch special := p.object.member("specialValue"); {
	case special.equals("POSITIVE_INFINITY"):
		p.unfit = false
		return known("infinity")
	case special.equals("NEGATIVE_INFINITY"):
		p.unfit = false
		return known("-infinity")
	}
	return civil(p.get("year", math.MinInt32, math.MaxInt32), p.get("month", 1, 12), p.get("day", 1, 31), clock, lastYear)
}

func (p *parts) interval() string {
	get := func(name string) int { return p.get(name, math.MinInt32, math.MaxInt32) }
	nanos := get("nanos")
	p.unfit = p.unfit || nanos%1000 != 0
	// Every part has its sign, so that no IntervalStyle spreads the first one over the rest.
	return fmt.Sprintf("%+d years %+d mons %+d days %+d hours %+d minutes %+d seconds %+d microseconds",
		get("years"), get("months"), get("days"), get("hours"), get("minutes"), get("seconds"), nanos/1000)
}

// structured reads a temporal value that is sent as an object of its parts.
func (w wire) structured() Value {
	p := parts{object: w.value}
	var v Value
	switch w.column.Name {
	case "date":
		v = p.day("", lastDateYear)
	case "time":
		v = known(p.clock(24))
	case "timetz":
		v = known(p.clock(24) + p.zone())
	case "timestamp":
		v = p.day(" "+p.clock(23), lastTimestampYear)
	case "timestamptz":
		v = p.day(" "+p.clock(23)+p.zone(), lastTimestampYear)
	case "interval":
		v = known(p.interval())
	}
	if p.unfit {
		return Value{}
	}
	return v
}

// mayBeStructured reports whether a time could be in the mode structured, which has no 24:00.
func (w wire) mayBeStructured() bool {
	switch {
	case w.field != nil:
		return w.field.logical == "io.debezium.time.StructuredTime"
	case w.value.isNull():
		return w.options.TimeMode == "" || w.options.TimeMode == "structured"
	}
	return w.value.isObject()
}
