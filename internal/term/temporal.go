package term

import (
	"bytes"
	"strconv"
	"time"
)

const secondsPerDay = 24 * 60 * 60

// clock reads hh:mm:ss, up to 24:00:00, and a fraction, whose trailing zeros it drops.
func (c *cursor) clock() (seconds int, fraction []byte) {
	seconds = 3600*c.number(2, 2) + 60*c.field(':', 59) + c.field(':', 59)
	if c.accept('.') {
		fraction = c.digits()
		c.require(len(fraction) > 0)
		fraction = bytes.TrimRight(fraction, "0")
	}
	c.require(seconds < secondsPerDay || seconds == secondsPerDay && len(fraction) == 0)
	return seconds, fraction
}

// offset reads PostgreSQL's +hh[:mm[:ss]], if any text is left.
func (c *cursor) offset() (seconds int, zoned bool) {
	if len(c.rest) == 0 {
		return 0, false
	}
	sign := c.sign()
	seconds = 3600 * c.number(2, 2)
	for unit := 60; unit > 0 && len(c.rest) > 0; unit /= 60 {
		seconds += unit * c.field(':', 59)
	}
	c.require(seconds < secondsPerDay)
	return sign * seconds, true
}

// appendTime writes time and timetz. 24:00:00 is midnight, and a zone becomes UTC.
func appendTime(dst, value []byte) ([]byte, bool) {
	c := cursor{rest: value}
	seconds, fraction := c.clock()
	offset, zoned := c.offset()
	if !c.done() {
		return dst, false
	}
	return appendClock(dst, (seconds-offset+secondsPerDay)%secondsPerDay, fraction, zoned), true
}

// appendDate writes date, or with withClock timestamp and timestamptz.
func appendDate(dst, value []byte, withClock bool) ([]byte, bool) {
	value, bc := bytes.CutSuffix(value, []byte(" BC"))
	c := cursor{rest: value}
	year, month, day := c.number(4, 7), c.field('-', 12), c.field('-', 31)
	if bc {
		year = 1 - year // XSD 1.1, which RDF 1.1 uses, calls 1 BC the year 0000.
	}
	if !withClock {
		return appendDay(dst, year, month, day), c.done()
	}
	c.require(c.accept(' '))
	seconds, fraction := c.clock()
	offset, zoned := c.offset()
	if seconds -= offset; seconds < 0 || seconds >= secondsPerDay {
		t := time.Date(year, time.Month(month), day, 0, 0, seconds, 0, time.UTC)
		year, month, day = t.Year(), int(t.Month()), t.Day()
		seconds = 3600*t.Hour() + 60*t.Minute() + t.Second()
	}
	dst = append(appendDay(dst, year, month, day), 'T')
	return appendClock(dst, seconds, fraction, zoned), c.done()
}

func appendDay(dst []byte, year, month, day int) []byte {
	if year < 0 {
		dst, year = append(dst, '-'), -year
	}
	if year > 9999 {
		dst = strconv.AppendInt(dst, int64(year), 10)
	} else {
		dst = appendPair(appendPair(dst, year/100), year%100)
	}
	dst = appendPair(append(dst, '-'), month)
	return appendPair(append(dst, '-'), day)
}

func appendClock(dst []byte, seconds int, fraction []byte, zoned bool) []byte {
	dst = appendPair(dst, seconds/3600)
	dst = appendPair(append(dst, ':'), seconds/60%60)
	dst = appendPair(append(dst, ':'), seconds%60)
	if dst = appendFraction(dst, fraction); zoned {
		dst = append(dst, 'Z')
	}
	return dst
}

func appendPair(dst []byte, n int) []byte {
	return append(dst, byte('0'+n/10), byte('0'+n%10))
}
