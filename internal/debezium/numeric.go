package debezium

import (
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const (
	// doubleDigits is how many decimal digits survive a trip through a float64.
	doubleDigits = 15
	// maxScale and maxUnscaledBytes are just past what a numeric can hold.
	maxScale         = 16383
	maxUnscaledBytes = 64 << 10

	connectDecimal  = "org.apache.kafka.connect.data.Decimal"
	variableDecimal = "io.debezium.data.VariableScaleDecimal"
)

var (
	plainDecimal = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?$`)
	jsonNumber   = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,4})?$`)
)

// declared returns a numeric column's precision and scale. Unless ok, the
// column has none, or a negative scale, which Debezium misreads.
func (w wire) declared() (precision, scale int, ok bool) {
	modifier := int(w.column.Modifier) - 4
	precision, scale = modifier>>16, modifier&0xffff
	return precision, scale, modifier >= 0 && scale <= 1000
}

func (w wire) numeric() Value {
	switch {
	case w.value.isObject():
		scale, ok := w.value.member("scale").integer()
		text := unscaled(w.value.member("value"), scale)
		if !ok || text == "" {
			return Value{}
		}
		if _, _, fixed := w.declared(); fixed {
			return known(text)
		}
		return Value{Text: text, State: Known, Unscaled: true}
	case w.value.isNumber():
		return w.numericNumber()
	case w.field != nil && w.field.logical == connectDecimal:
		if text := unscaled(w.value, int64(w.field.scale)); w.field.hasScale && text != "" {
			return known(text)
		}
		return Value{}
	}
	asString, asBytes := w.numericReadings()
	if (asString == "") == (asBytes == "") {
		return Value{}
	}
	return known(asString + asBytes)
}

// numericReadings reads a JSON string as the modes string and precise would
// have meant it. A reading is empty if the mode or the column rules it out.
func (w wire) numericReadings() (asString, asBytes string) {
	text, _ := w.value.text()
	precision, scale, fixed := w.declared()
	fits := func(decimal string) bool {
		whole, fraction, _ := strings.Cut(decimal, ".")
		return !fixed || len(fraction) == scale && len(strings.TrimLeft(whole+fraction, "-0")) <= precision
	}
	switch {
	case text == "NAN" || text == "NaN":
		return "NaN", ""
	case !fixed && (text == "POSITIVE_INFINITY" || text == "Infinity"):
		return "Infinity", ""
	case !fixed && (text == "NEGATIVE_INFINITY" || text == "-Infinity"):
		return "-Infinity", ""
	}
	if plainDecimal.MatchString(text) && fits(text) {
		asString = text
	}
	if w.field != nil || !fixed {
		return asString, ""
	}
	if decimal := unscaled(w.value, int64(scale)); fits(decimal) {
		asBytes = decimal
	}
	// The option only breaks a tie, so a wrong one does no harm to the other values.
	switch mode := w.options.DecimalMode; {
	case asString == "" || asBytes == "":
	case mode == "string":
		asBytes = ""
	case mode == "precise":
		asString = ""
	}
	return asString, asBytes
}

// numericNumber reads the mode double, or the mode precise under the converter's decimal.format=NUMERIC.
func (w wire) numericNumber() Value {
	if !jsonNumber.Match(w.value) {
		return Value{}
	}
	precision, scale, fixed := w.declared()
	if f, err := strconv.ParseFloat(string(w.value), 64); err == nil && fixed && precision <= doubleDigits && scale <= precision {
		return known(strconv.FormatFloat(f, 'f', scale, 64))
	}
	if fixed && (w.field != nil && w.field.logical == connectDecimal || w.field == nil && w.options.DecimalMode == "precise") {
		return known(string(w.value))
	}
	return Value{}
}

// mayBePrecise reports whether the column could be in the mode precise, which has no NaN or infinity.
func (w wire) mayBePrecise() bool {
	switch {
	case w.field != nil:
		return w.field.logical == connectDecimal || w.field.logical == variableDecimal
	case w.value.isObject():
		return true
	case w.value.isString():
		asString, _ := w.numericReadings()
		return asString == ""
	}
	return w.options.DecimalMode == "" || w.options.DecimalMode == "precise"
}

// mayBeToastedDouble reports whether the column could be large and in the mode double, which has no TOAST placeholder.
func (w wire) mayBeToastedDouble() bool {
	precision, _, fixed := w.declared()
	switch {
	case fixed && precision <= inlineDigits:
		return false
	case w.field != nil:
		return w.field.kind != "string"
	case w.value.isNull():
		return w.options.DecimalMode != "string"
	}
	return w.value.isNumber() || w.float().State == Known
}

// unscaled prints a big-endian two's complement integer with a decimal point, or returns "".
func unscaled(value token, scale int64) string {
	raw, ok := value.base64()
	if !ok || len(raw) == 0 || len(raw) > maxUnscaledBytes || scale < 0 || scale > maxScale {
		return ""
	}
	n := new(big.Int).SetBytes(raw)
	sign := ""
	if raw[0] >= 0x80 {
		sign = "-"
		n.Sub(new(big.Int).Lsh(big.NewInt(1), uint(8*len(raw))), n)
	}
	digits := n.String()
	if scale == 0 {
		return sign + digits
	}
	digits = strings.Repeat("0", max(0, int(scale)+1-len(digits))) + digits
	point := len(digits) - int(scale)
	return sign + digits[:point] + "." + digits[point:]
}
