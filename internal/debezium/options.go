package debezium

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// DefaultPlaceholder stands for a TOAST value that an update left alone.
const DefaultPlaceholder = "__debezium_unavailable_value"

// TextValues is the member of a source block by which package capture says that
// values are PostgreSQL's own text and that no default was put in for a NULL.
const TextValues = `"values":"text"`

// Options says how the connector is configured, for events that do not say so
// themselves. An empty string means not stated. A schema in an event overrides a mode.
type Options struct {
	// Registry serves Avro schemas. It may be nil.
	Registry Registry
	// DecimalMode is decimal.handling.mode.
	DecimalMode string
	// TimeMode is time.precision.mode.
	TimeMode string
	// BinaryMode is binary.handling.mode.
	BinaryMode string
	// IntervalMode is interval.handling.mode.
	IntervalMode string
	// Placeholder is unavailable.value.placeholder. It must be stated unless it is the default.
	Placeholder string
}

// Validate reports every setting that Debezium does not have.
func (o Options) Validate() error {
	_, err := o.placeholder()
	return errors.Join(
		oneOf("decimal", o.DecimalMode, "precise", "double", "string"),
		oneOf("time", o.TimeMode, "adaptive", "adaptive_time_microseconds", "connect", "isostring", "microseconds", "nanoseconds", "structured"),
		oneOf("binary", o.BinaryMode, "bytes", "base64", "base64-url-safe", "hex"),
		oneOf("interval", o.IntervalMode, "numeric", "string"),
		err,
	)
}

func oneOf(kind, mode string, modes ...string) error {
	if mode == "" || slices.Contains(modes, mode) {
		return nil
	}
	return fmt.Errorf("%s mode %q is not one of %s", kind, mode, strings.Join(modes, ", "))
}

func (o Options) placeholder() (string, error) {
	if o.Placeholder == "" {
		return DefaultPlaceholder, nil
	}
	digits, isHex := strings.CutPrefix(o.Placeholder, "hex:")
	if !isHex {
		return o.Placeholder, nil
	}
	decoded, err := hex.DecodeString(digits)
	if err != nil {
		return o.Placeholder, fmt.Errorf("placeholder %q: %w", o.Placeholder, err)
	}
	return string(decoded), nil
}
