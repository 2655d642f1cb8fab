package term

import (
	"bytes"
	"cmp"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// validators holds the lexical spaces of the validatable datatypes: those of
// the natural mapping, which R2RML requires, then xsd:float and the bounded
// integers, which it allows. patterns.go adds the rest of XSD.
var validators = map[string]func([]byte) bool{
	rdf.XSD + "integer":   isInteger,
	rdf.XSD + "decimal":   isDecimal,
	rdf.XSD + "double":    isDouble,
	rdf.XSD + "boolean":   isBoolean,
	rdf.XSD + "hexBinary": isHexBinary,
	rdf.XSD + "date":      isDate,
	rdf.XSD + "time":      isTime,
	rdf.XSD + "dateTime":  isDateTime,

	rdf.XSD + "float":              isDouble,
	rdf.XSD + "long":               integerWithin("-9223372036854775808", "9223372036854775807"),
	rdf.XSD + "int":                integerWithin("-2147483648", "2147483647"),
	rdf.XSD + "short":              integerWithin("-32768", "32767"),
	rdf.XSD + "byte":               integerWithin("-128", "127"),
	rdf.XSD + "unsignedLong":       integerWithin("0", "18446744073709551615"),
	rdf.XSD + "unsignedInt":        integerWithin("0", "4294967295"),
	rdf.XSD + "unsignedShort":      integerWithin("0", "65535"),
	rdf.XSD + "unsignedByte":       integerWithin("0", "255"),
	rdf.XSD + "nonNegativeInteger": integerWithin("0", ""),
	rdf.XSD + "positiveInteger":    integerWithin("1", ""),
	rdf.XSD + "nonPositiveInteger": integerWithin("", "0"),
	rdf.XSD + "negativeInteger":    integerWithin("", "-1"),
}

// stringTypes are the datatypes under which "infinity" is just a word.
var stringTypes = map[string]bool{
	rdf.XSDString: true, rdf.XSD + "normalizedString": true, rdf.XSD + "token": true,
}

func isInteger(value []byte) bool {
	c := cursor{rest: value}
	c.sign()
	return len(c.digits()) > 0 && c.done()
}

// integerWithin accepts the integers from low to high. An empty bound is none.
func integerWithin(low, high string) func([]byte) bool {
	return func(value []byte) bool {
		return isInteger(value) &&
			(low == "" || compareInteger(value, low) >= 0) &&
			(high == "" || compareInteger(value, high) <= 0)
	}
}

// compareInteger compares as text, since an integer may have any length.
func compareInteger(value []byte, bound string) int {
	digits, boundDigits := bytes.TrimLeft(value, "+-0"), strings.TrimLeft(bound, "-0")
	negative, boundNegative := value[0] == '-' && len(digits) > 0, bound[0] == '-'
	order := 1
	if negative == boundNegative {
		order = cmp.Or(len(digits)-len(boundDigits), bytes.Compare(digits, []byte(boundDigits)))
	}
	if negative {
		return -order
	}
	return order
}

func isDecimal(value []byte) bool {
	c := cursor{rest: value}
	c.decimal()
	return c.done()
}

func isDouble(value []byte) bool {
	switch string(value) {
	case "NaN", "INF", "+INF", "-INF":
		return true
	}
	c := cursor{rest: value}
	c.decimal()
	if c.accept('e') || c.accept('E') {
		return !c.failed && isInteger(c.rest)
	}
	return c.done()
}

func isBoolean(value []byte) bool {
	switch string(value) {
	case "true", "false", "1", "0":
		return true
	}
	return false
}

func isHexBinary(value []byte) bool {
	for _, c := range value {
		if !rdf.IsHexDigit(c) {
			return false
		}
	}
	return len(value)%2 == 0
}

func isDate(value []byte) bool {
	c := cursor{rest: value}
	c.xsdDay()
	return c.endsInZone()
}

func isTime(value []byte) bool {
	c := cursor{rest: value}
	c.clock()
	return c.endsInZone()
}

func isDateTime(value []byte) bool {
	c := cursor{rest: value}
	c.xsdDay()
	c.require(c.accept('T'))
	c.clock()
	return c.endsInZone()
}

// xsdDay reads a day that the calendar has.
func (c *cursor) xsdDay() {
	c.accept('-')
	year := c.digits()
	c.require(len(year) == 4 || len(year) > 4 && year[0] != '0')
	month, day := c.field('-', 12), c.field('-', 31)
	c.require(month >= 1 && day >= 1)
	if !c.failed && day > 28 {
		// Leap years repeat every 400 years, so the last four digits decide.
		c.require(time.Date(atoi(year[len(year)-4:]), time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() == day)
	}
}

// endsInZone reports whether all went well, and what is left is nothing or a time zone.
func (c *cursor) endsInZone() bool {
	if c.accept('+') || c.accept('-') {
		c.require(60*c.number(2, 2)+c.field(':', 59) <= 14*60)
	} else {
		c.accept('Z')
	}
	return c.done()
}
