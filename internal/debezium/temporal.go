package debezium

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

// unit is a set of the units that a time or timestamp could be counted in.
type unit uint8

const (
	millis unit = 1 << iota
	micros
	nanos
)

const (
	microsPerDay = 24 * 60 * 60 * 1_000_000

	// The years that PostgreSQL holds in full, counting 1 BC as 0.
	firstYear, lastTimestampYear, lastDateYear = -4712, 294276, 5874897
	// lastMillisecond is past any timestamp. The last 30 years overflow in microseconds.
	lastMillisecond = 9_224_318_016_000_000

	// What Debezium sends for infinity and -infinity, in days and as a timestamp.
	// Older versions send oldLastDay.
	lastDay, oldLastDay, firstDay = 2146033979, -2147472692, -2147472691
	lastInstant, firstInstant     = 9223372036825200000, -9223372036832400000
)

var (
	isoDate      = regexp.MustCompile(`^([-+]?[0-9]{4,7})-([0-9]{2})-([0-9]{2})Z$`)
	isoTime      = regexp.MustCompile(`^([0-9]{2}:[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,6})?)Z$`)
	isoTimestamp = regexp.MustCompile(`^([-+]?[0-9]{4,6})-([0-9]{2})-([0-9]{2})T((?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,6})?)Z$`)
	isoInterval  = regexp.MustCompile(`^P-?[0-9]{1,9}Y-?[0-9]{1,2}M-?[0-9]{1,10}DT-?[0-9]{1,10}H-?[0-9]{1,2}M-?[0-9]{1,2}(\.[0-9]{1,6})?S$`)
)

// digits is the number of fractional digits that the column keeps.
func (w wire) digits() int {
	if w.column.Modifier < 0 {
		return 6
	}
	return int(w.column.Modifier)
}

// units returns the units that the schema, or else the options, allow for.
func (w wire) units() unit {
	if w.field != nil {
		switch w.field.logical {
		case "io.debezium.time.Time", "io.debezium.time.Timestamp",
			"org.apache.kafka.connect.data.Time", "org.apache.kafka.connect.data.Timestamp":
			return millis
		case "io.debezium.time.MicroTime", "io.debezium.time.MicroTimestamp":
			return micros
		case "io.debezium.time.NanoTime", "io.debezium.time.NanoTimestamp":
			return nanos
		}
		return 0
	}
	switch mode := w.options.TimeMode; {
	case mode == "":
		return millis | micros | nanos
	case mode == "connect":
		return millis
	case mode == "nanoseconds":
		return nanos
	case mode == "microseconds", mode == "adaptive_time_microseconds" && w.column.Name == "time":
		return micros
	case mode == "isostring", mode == "structured":
		return 0
	case w.digits() <= 3:
		return millis
	}
	return micros
}

// mayBeNanoseconds reports whether the column could be in the mode that holds only the years 1677 to 2262.
func (w wire) mayBeNanoseconds() bool {
	if w.value.isString() || w.value.isObject() {
		return false
	}
	if _, u := w.count(math.MinInt64, math.MaxInt64); u != 0 {
		return u&nanos != 0
	}
	return w.units()&nanos != 0
}

// count returns a number in microseconds, with the units that it fits. There
// are none unless every unit that gives a value which the column could hold gives the same, exactly.
func (w wire) count(lowest, highest int64) (result int64, fitting unit) {
	n, ok := w.value.integer()
	if !ok {
		return 0, 0
	}
	step := int64(math.Pow10(6 - min(w.digits(), 6)))
	for _, u := range [...]unit{millis, micros, nanos} {
		value, possible := n, w.units()&u != 0
		switch u {
		case millis:
			if possible && math.MaxInt64/1000 <= n && n < lastMillisecond && highest == math.MaxInt64 {
				return 0, 0
			}
			value, possible = n*1000, possible && math.MinInt64/1000 < n && n < math.MaxInt64/1000
		case nanos:
			value, possible = n/1000, possible && n%1000 == 0
		}
		if !possible || value < lowest || value > highest || value%step != 0 {
			continue
		}
		if u == millis && w.digits() > 3 || fitting != 0 && value != result {
			return 0, 0
		}
		result, fitting = value, fitting|u
	}
	return result, fitting
}

func (w wire) date() Value {
	days, ok := w.value.integer()
	switch {
	case days == lastDay || days == oldLastDay || w.value.equals("+5877611-06-21Z"):
		return known("infinity")
	case days == firstDay || w.value.equals("-5877611-06-22Z"):
		return known("-infinity")
	case ok && days == int64(int32(days)):
		year, month, day := time.Unix(days*24*60*60, 0).UTC().Date()
		return civil(year, int(month), day, "", lastDateYear)
	}
	if match := isoDate.FindStringSubmatch(w.string()); match != nil {
		return calendar(match, "", lastDateYear)
	}
	return Value{}
}

func (w wire) time() Value {
	if match := isoTime.FindStringSubmatch(w.string()); match != nil {
		// This mode writes 24:00 as 00:00.
		if match[1] == "00:00:00" || match[1] >= "24" {
			return Value{}
		}
		return known(match[1])
	}
	n, fitting := w.count(0, microsPerDay)
	switch {
	case fitting == 0:
		return Value{}
	case n == microsPerDay:
		return known("24:00:00")
	}
	return known(time.UnixMicro(n).UTC().Format("15:04:05.999999"))
}

func (w wire) timestamp() Value {
	if w.value.isString() {
		return w.isoTimestamp("")
	}
	switch integerOrZero(w.value) {
	case lastInstant:
		return known("infinity")
	case math.MaxInt64:
		if w.units() != nanos {
			return Value{} // In microseconds it also stands for the years that overflow.
		}
		return known("infinity")
	case firstInstant, math.MinInt64:
		return known("-infinity")
	}
	n, fitting := w.count(math.MinInt64, math.MaxInt64)
	if fitting == 0 {
		return Value{}
	}
	t := time.UnixMicro(n).UTC()
	return civil(t.Year(), int(t.Month()), t.Day(), t.Format(" 15:04:05.999999"), lastTimestampYear)
}

func (w wire) isoTimestamp(zone string) Value {
	text := w.string()
	switch text {
	case "infinity", "+292278994-08-16T23:00:00Z":
		return known("infinity")
	case "-infinity", "-292275055-05-16T23:00:00Z":
		return known("-infinity")
	}
	match := isoTimestamp.FindStringSubmatch(text)
	if match == nil {
		return Value{}
	}
	return calendar(match, " "+match[4]+zone, lastTimestampYear)
}

// interval reads the mode string. The mode numeric folds months and days into microseconds.
func (w wire) interval() Value {
	if text := w.string(); isoInterval.MatchString(text) {
		return known(text)
	}
	return Value{}
}

func (w wire) string() string {
	text, _ := w.value.text()
	return text
}

// calendar prints the year, month and day that a pattern matched.
func calendar(match []string, clock string, lastYear int) Value {
	year, _ := strconv.Atoi(match[1])
	month, _ := strconv.Atoi(match[2])
	day, _ := strconv.Atoi(match[3])
	return civil(year, month, day, clock, lastYear)
}

// civil prints a day, if there is such a day, as PostgreSQL does: the year before 1 is 1 BC.
func civil(year, month, day int, clock string, lastYear int) Value {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if year < firstYear || year > lastYear || int(t.Month()) != month || t.Day() != day {
		return Value{}
	}
	era := ""
	if year < 1 {
		year, era = 1-year, " BC"
	}
	return known(fmt.Sprintf("%04d-%02d-%02d%s%s", year, month, day, clock, era))
}
