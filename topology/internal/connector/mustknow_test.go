package connector_test

import (
	"slices"
	"strings"
)

// mustKnow says which streamed values this variant settles, so that a decoder cannot pass by knowing nothing.
func (v variant) mustKnow(s sample, stored string) bool {
	if v.format == "capture" {
		return true
	}
	// blind says that neither a schema nor an option names the modes.
	blind := v.format == "schemaless" && v.untold
	ordinary, null := stored == s.value(0), stored == "NULL"
	unknownTypes := v.settings["include.unknown.datatypes"] == "true"
	switch s.column {
	case "money", "varbit", "hstore", "ints", "texts", "point":
		return false
	case "name":
		return unknownTypes && !null
	case "pg_lsn", "composite":
		return unknownTypes && !null && v.format != "schemaless" && v.binary == "bytes"
	case "bytea":
		if null {
			return v.binary == "bytes" && !blind || v.binary == "hex" && !v.untold
		}
		return ordinary || !v.untold
	case "interval":
		return !null && (v.interval == "string" || v.time == "structured")
	case "timetz":
		return !null && v.time == "structured"
	case "scaled", "whole", "wide", "free", "price", "fee":
		return v.mustKnowNumeric(s.column, stored, blind)
	case "time", "time3", "time0":
		midnight := slices.Contains([]string{"00:00:00", "24:00:00", "00:00:00.000001", "23:59:59.999"}, stored)
		switch {
		case blind:
			return ordinary && (v.time != "connect" || s.column != "time")
		case v.time == "connect":
			return null || s.column != "time"
		case v.time == "isostring":
			return !midnight
		}
		return v.time != "structured" || !midnight && !null
	case "timestamp", "timestamp3", "timestamp0", "coarse", "coarser":
		return v.mustKnowTimestamp(s.column, stored, blind)
	}
	return true
}

func (v variant) mustKnowNumeric(column, stored string, blind bool) bool {
	switch {
	case stored == "NULL":
		return !blind && (v.decimal == "string" || v.decimal == "double" && column != "wide" && column != "free")
	case stored == "NaN" || strings.HasSuffix(stored, "Infinity"):
		return v.decimal != "precise"
	case v.decimal == "double":
		return column != "wide" && column != "free"
	case blind && column == "whole":
		return stored != "1234" && stored != "-2658824" // Each is the other in base64.
	case blind && column == "wide":
		return v.settings["value.converter.decimal.format"] == ""
	}
	return true
}

func (v variant) mustKnowTimestamp(column, stored string, blind bool) bool {
	switch {
	case v.time == "isostring" || v.time == "structured":
		return stored != "NULL" || !blind
	case stored == "-infinity":
		return true
	case blind || stored == "infinity" || strings.HasPrefix(stored, "294276"):
		return false
	case v.time == "nanoseconds":
		return strings.HasPrefix(stored, "19") || strings.HasPrefix(stored, "20")
	}
	return v.time != "connect" || column != "timestamp" || stored == "NULL"
}
