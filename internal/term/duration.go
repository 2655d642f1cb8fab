package term

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

// IntervalPattern is an interval as IntervalStyle iso_8601 prints it, with a sign on each field.
const IntervalPattern = `^P(?:(-?[0-9]+)Y)?(?:(-?[0-9]+)M)?(?:(-?[0-9]+)D)?(?:T(?:(-?[0-9]+)H)?(?:(-?[0-9]+)M)?(?:(-?[0-9]+)(\.[0-9]+)?S)?)?$`

var printedInterval = regexp.MustCompile(IntervalPattern)

// IsDuration reports whether a term map gives an interval column one of XSD's durations as its datatype.
func IsDuration(m *r2rml.TermMap, types []schema.Type) bool {
	name, inXSD := strings.CutPrefix(m.Datatype, rdf.XSD)
	return inXSD && (name == "duration" || name == "dayTimeDuration" || name == "yearMonthDuration") && m.Template == nil && types[0].Name == "interval"
}

// appendDuration writes an interval in XSD's canonical form, so that equal durations are one term.
// One that is infinite or has mixed signs stays as it is, which no duration's lexical space has.
func appendDuration(dst, value []byte, datatype string) []byte {
	fields := printedInterval.FindSubmatch(value)
	if fields == nil {
		return append(dst, value...)
	}
	var n [7]int64
	var negative, positive bool
	for i := 1; i < len(n); i++ {
		digits, minus := strings.CutPrefix(string(fields[i]), "-")
		n[i], _ = strconv.ParseInt(digits, 10, 64) // An absent field is 0.
		negative, positive = negative || minus, positive || !minus && digits != ""
	}
	if negative && positive {
		return append(dst, value...)
	}
	months, seconds, fraction := 12*n[1]+n[2], secondsPerDay*n[3]+3600*n[4]+60*n[5]+n[6], fields[7]
	switch zero := months == 0 && seconds == 0 && fraction == nil; {
	case zero && datatype == rdf.XSD+"yearMonthDuration":
		return append(dst, "P0M"...)
	case zero:
		return append(dst, "PT0S"...)
	case negative:
		dst = append(dst, '-')
	}
	field := func(n int64, unit byte) {
		if n > 0 {
			dst = append(strconv.AppendInt(dst, n, 10), unit)
		}
	}
	dst = append(dst, 'P')
	field(months/12, 'Y')
	field(months%12, 'M')
	field(seconds/secondsPerDay, 'D')
	if seconds%secondsPerDay > 0 || fraction != nil {
		dst = append(dst, 'T')
	}
	field(seconds/3600%24, 'H')
	field(seconds/60%60, 'M')
	if seconds%60 > 0 || fraction != nil {
		dst = append(append(strconv.AppendInt(dst, seconds%60, 10), fraction...), 'S')
	}
	return dst
}
