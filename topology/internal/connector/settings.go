package connector

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/debezium"
)

// checkSource compares the connector's names with those that the workers use.
func (a *auditor) checkSource(database string) {
	for _, c := range []struct {
		key, byDefault, want string
		severe               bool
	}{
		{"topic.prefix", "", a.options.Prefix, true},
		{"database.dbname", "", database, true},
		{"plugin.name", "decoderbufs", "pgoutput", false},
		{"slot.name", "debezium", a.options.Slot, false},
		{"publication.name", "dbz_publication", a.options.Publication, false},
	} {
		// A config provider's variable cannot be resolved from here.
		if got := cmp.Or(a.config[c.key], c.byDefault); c.want != "" && got != c.want && !strings.Contains(got, "${") {
			a.report(c.severe, fmt.Sprintf("has %s=%s where %s is expected", c.key, got, c.want), "make the connector and quadfeed's flags agree")
		}
	}
}

// rule is a setting with the values that do harm.
type rule struct {
	key, byDefault string
	harmful        []string
	severe         bool
	harm, better   string
}

var rules = []rule{
	{"event.processing.failure.handling.mode", "fail", []string{"warn", "skip", "ignore"}, true, "drops events that it cannot process", "fail"},
	{"errors.tolerance", "none", []string{"all"}, true, "drops events that it cannot convert or send", "none"},
	{"producer.override.acks", "all", []string{"0", "1"}, true, "confirms events that a broker may lose", "all"},
	{"slot.drop.on.stop", "false", []string{"true"}, true, "misses the changes made while it is stopped", "false"},
	{"snapshot.mode", "initial", []string{"initial_only"}, true, "streams no changes", "no_data"},
	{"snapshot.mode", "initial", []string{"always"}, false, "causes a sweep whenever it starts", "no_data"},
	{"publish.via.partition.root", "false", []string{"true"}, true, "misses the truncation of a partition", "false"},
	{"lsn.flush.mode", "connector", []string{"manual"}, false, "never confirms its slot, so quadfeed wait does not return", "connector"},
	{"flush.lsn.source", "true", []string{"false"}, false, "never confirms its slot, so quadfeed wait does not return", "true"},
}

func (a *auditor) apply(r rule) {
	if got := a.config.mode(r.key, r.byDefault); slices.Contains(r.harmful, got) {
		a.report(r.severe, fmt.Sprintf("%s (%s=%s)", r.harm, r.key, got), "set "+r.key+"="+r.better)
	}
}

// checkDelivery looks for settings that lose events or stall the barrier.
func (a *auditor) checkDelivery() {
	for _, r := range rules {
		a.apply(r)
	}
	if skipped := a.config.mode("skipped.operations", "t"); skipped != "none" {
		a.report(true, "leaves out truncates or other changes (skipped.operations="+skipped+")", "set skipped.operations=none")
	}
	if interval, err := strconv.Atoi(a.config.mode("heartbeat.interval.ms", "0")); err == nil && interval <= 0 {
		a.report(false, "sends no heartbeats, so while its tables are idle its slot holds back the log and quadfeed wait does not return",
			"set heartbeat.interval.ms=1000")
	}
}

// checkFormat looks for values that the workers would misread or could not use.
func (a *auditor) checkFormat() {
	converter := a.config["value.converter"]
	avro := strings.HasSuffix(converter, "AvroConverter")
	switch {
	case converter == "":
		a.report(false, "takes its value.converter from the worker, where it cannot be checked", "set value.converter="+jsonConverter)
	case !avro && converter != jsonConverter && converter != "JsonConverter":
		a.report(true, "writes events that cannot be read (value.converter="+converter+")", "set value.converter="+jsonConverter+", or an Avro converter")
	}
	if a.config["converters"] != "" {
		a.report(true, "has custom converters, whose values may be misread", "remove the converters setting, or keep it to columns that the mapping does not read")
	}
	told := a.options.Decoder
	if got := cmp.Or(a.config["unavailable.value.placeholder"], debezium.DefaultPlaceholder); got != cmp.Or(told.Placeholder, debezium.DefaultPlaceholder) {
		a.report(true, "has unavailable.value.placeholder="+got+", which workers would take for a value", "give the workers the same placeholder")
	}
	schemaless := !avro && a.config.mode("value.converter.schemas.enable", "true") == "false"
	for _, m := range []struct {
		rule
		told  string
		types []string
	}{
		{rule{"decimal.handling.mode", "precise", []string{"precise", "double"}, false, "cannot send every numeric, so some changes sweep", "string"}, told.DecimalMode, []string{"numeric"}},
		{rule{"time.precision.mode", "adaptive", []string{"connect", "nanoseconds"}, false, "cannot send every time, so some changes sweep", "microseconds"}, told.TimeMode, []string{"time", "timestamp"}},
		{rule{"interval.handling.mode", "numeric", []string{"numeric"}, false, "cannot send intervals exactly, so some changes sweep", "string"}, told.IntervalMode, []string{"interval"}},
		{rule{key: "binary.handling.mode", byDefault: "bytes"}, told.BinaryMode, []string{"bytea"}},
	} {
		if !a.hasColumnOf(m.types) {
			continue
		}
		a.apply(m.rule)
		switch got := a.config.mode(m.key, m.byDefault); {
		case m.told != "" && m.told != got:
			a.report(true, fmt.Sprintf("has %s=%s, but the workers were told %s", m.key, got, m.told), "give the workers the same mode")
		case m.told == "" && schemaless && m.key != "interval.handling.mode":
			a.report(false, fmt.Sprintf("sends no schemas, so its events do not show %s=%s, and some changes sweep", m.key, got),
				"give the workers that mode, or set value.converter.schemas.enable=true")
		}
	}
}

func (a *auditor) hasColumnOf(types []string) bool {
	for _, t := range a.options.Tables {
		for _, c := range t.Columns {
			if slices.Contains(types, c.Type.Name) {
				return true
			}
		}
	}
	return false
}

func (a *auditor) checkTransforms() {
	for alias := range strings.SplitSeq(a.config["transforms"], ",") {
		if alias = strings.TrimSpace(alias); alias == "" {
			continue
		}
		class := a.config["transforms."+alias+".type"]
		cause, fix := fmt.Sprintf("has the transform %s (%s), which ", alias, class), "remove "+alias+" from transforms"
		switch name := class[strings.LastIndexByte(class, '.')+1:]; {
		case name == "ExtractNewRecordState":
			a.report(true, cause+"removes the before image and the transaction", fix)
		case name == "Filter":
			a.report(true, cause+"drops events", fix)
		case strings.HasSuffix(name, "Router"):
			a.report(false, cause+"moves events to other topics", "see that each of them starts with "+a.options.Prefix+".")
		default:
			a.report(false, cause+"cannot be checked", "see that it keeps every event, with its before, after, op and source")
		}
	}
}
