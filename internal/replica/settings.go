package replica

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// TextSettings fix the text that PostgreSQL prints for a value. Bindings and terms depend on them.
var TextSettings = map[string]string{
	"client_encoding":    "UTF8",
	"DateStyle":          "ISO",
	"TimeZone":           "UTC",
	"IntervalStyle":      "iso_8601",
	"bytea_output":       "hex",
	"extra_float_digits": "3",
	"lc_monetary":        "C",
}

var readSettings = map[string]string{
	"default_transaction_read_only": "on",
	// A policy that hides rows must be an error, not a smaller graph.
	"row_security": "off",
	// Both cost more to start than a batch of lookups takes.
	"jit":                             "off",
	"max_parallel_workers_per_gather": "0",
	// Lookups touch few rows, mostly cached: the default makes the planner scan whole tables for them.
	"random_page_cost": "1.1",
	// This one makes an index return a sample of its rows.
	"gin_fuzzy_search_limit": "0",
}

// Settings are values for a session, by lower-case name.
//
// They are set by SQL, which succeeds or fails. A pooler refuses startup parameters, or drops them in silence.
type Settings map[string]string

var (
	optionWord    = regexp.MustCompile(`(?:\\.|[^\s\\])+`)
	optionEscapes = regexp.MustCompile(`\\(.)`)
)

// TakeSettings moves a URL's settings out of its startup parameters, and lays ours over them.
func TakeSettings(config *pgconn.Config, ours ...map[string]string) Settings {
	s := Settings{}
	var others []string // such as the name of an endpoint, which a proxy reads
	for words := optionWord.FindAllString(config.RuntimeParams["options"], -1); len(words) > 0; words = words[1:] {
		word := words[0]
		if word == "-c" && len(words) > 1 {
			word, words = word+words[1], words[1:]
		}
		name, value, ok := strings.Cut(optionEscapes.ReplaceAllString(word, "$1"), "=")
		if ok && (strings.HasPrefix(name, "-c") || strings.HasPrefix(name, "--")) {
			s[strings.ToLower(strings.ReplaceAll(name[2:], "-", "_"))] = value
		} else {
			others = append(others, word)
		}
	}
	for _, layer := range slices.Concat([]map[string]string{config.RuntimeParams}, ours) {
		for name, value := range layer {
			s[strings.ToLower(name)] = value
		}
	}
	config.RuntimeParams = map[string]string{"client_encoding": "UTF8", "application_name": s["application_name"]}
	if others != nil {
		config.RuntimeParams["options"] = strings.Join(others, " ")
	}
	for _, name := range []string{"options", "replication", "application_name"} {
		delete(s, name)
	}
	return s
}

// SQL returns a statement that applies the settings, to the session or to its transaction.
// It also lifts what a role's or a database's defaults would do to a long read, as pg_dump does.
func (s Settings) SQL(serverVersion int, local bool) string {
	all := Settings{
		"statement_timeout": "0", "lock_timeout": "0", "idle_in_transaction_session_timeout": "0", "idle_session_timeout": "0",
		"default_transaction_isolation": "read committed", "standard_conforming_strings": "on",
	}
	if serverVersion >= 17 {
		all["transaction_timeout"] = "0"
	}
	merged := maps.Clone(s)
	maps.Copy(merged, all)
	scope := "false"
	if local {
		scope = "true"
	}
	var calls []string
	for _, name := range slices.Sorted(maps.Keys(merged)) {
		calls = append(calls, "pg_catalog.set_config("+literal(name)+", "+literal(merged[name])+", "+scope+")")
	}
	return "SELECT " + strings.Join(calls, ", ")
}

// literal quotes text so that it means the same whatever standard_conforming_strings says.
func literal(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(text) + "'"
}

// ServerVersion returns the major version of a connection's server.
func ServerVersion(conn *pgconn.PgConn) int {
	version := conn.ParameterStatus("server_version")
	return int(number([]byte(version[:len(version)-len(strings.TrimLeft(version, "0123456789"))])))
}
