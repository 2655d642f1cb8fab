package store

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

var (
	decimalForm  = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)$`)
	durationForm = regexp.MustCompile(`^(-?)P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*)S)?)?$`)
	idleZeros    = regexp.MustCompile(`(?:\.0+|(\.\d*[1-9])0+)([Z+-]|$)`)
	zeroOffset   = regexp.MustCompile(`[+-]00:00$`)
)

// byValue returns one term for all that a store may turn a term into.
func byValue(t rdf.Term) rdf.Term {
	if t.Kind == rdf.Blank {
		t.Value = "blank"
	}
	t.Language = strings.ToLower(t.Language)
	datatype, ok := strings.CutPrefix(t.Datatype, rdf.XSD)
	if !ok {
		return t
	}
	switch datatype {
	case "decimal", "integer", "long", "int", "short", "byte", "unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte",
		"nonNegativeInteger", "positiveInteger", "nonPositiveInteger", "negativeInteger":
		if decimalForm.MatchString(t.Value) {
			return rdf.Typed(number(t.Value).RatString(), rdf.XSD+"decimal")
		}
	case "double":
		t.Value = floatValue(t.Value, 64)
	case "float":
		t.Value = floatValue(t.Value, 32)
	case "boolean":
		if t.Value == "0" || t.Value == "1" {
			t.Value = strconv.FormatBool(t.Value == "1")
		}
	case "dateTime", "dateTimeStamp":
		if instant, err := time.Parse(time.RFC3339Nano, t.Value); err == nil {
			t.Value = instant.UTC().Format(time.RFC3339Nano)
		}
		t.Datatype = rdf.XSD + "dateTime"
		fallthrough
	case "time", "date", "gYear", "gYearMonth", "gMonth", "gMonthDay", "gDay":
		t.Value = zeroOffset.ReplaceAllString(idleZeros.ReplaceAllString(t.Value, "$1$2"), "Z")
	case "duration", "dayTimeDuration", "yearMonthDuration":
		if m := durationForm.FindStringSubmatch(t.Value); m != nil {
			return rdf.Typed(durationValue(m[1], m[2:4], m[4:]), rdf.XSD+"duration")
		}
	}
	return t
}

func floatValue(text string, bits int) string {
	f, err := strconv.ParseFloat(text, bits)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return text
	}
	return strconv.FormatFloat(f+0, 'g', -1, bits) // the addition drops a zero's sign
}

// durationValue is a duration's months and seconds.
func durationValue(sign string, yearsMonths, daysToSeconds []string) string {
	sum := func(parts []string, factors ...int64) string {
		total := new(big.Rat)
		for i, part := range parts {
			total.Mul(total, big.NewRat(factors[i], 1)).Add(total, number(sign+"0"+part))
		}
		return total.RatString()
	}
	return fmt.Sprint(sum(yearsMonths, 1, 12), " ", sum(daysToSeconds, 1, 24, 60, 60))
}

// number reads text that matches decimalForm.
func number(text string) *big.Rat {
	r := new(big.Rat)
	r.SetString(text)
	return r
}
