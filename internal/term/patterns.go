package term

import (
	"regexp"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Patterns has the lexical spaces of the XSD datatypes that need no arithmetic, by local name. Go and
// PostgreSQL read them alike. In XSD 1.1 any text is an xsd:anyURI, as it is an xsd:string.
var Patterns = func() map[string]string {
	const (
		zone      = `(Z|[+-]((0[0-9]|1[0-3]):[0-5][0-9]|14:00))?`
		year      = `-?([0-9]{4}|[1-9][0-9]{4,})`
		month     = `(0[1-9]|1[0-2])`
		seconds   = `[0-9]+(\.[0-9]+)?S`
		clock     = `T([0-9]+H([0-9]+M)?(` + seconds + `)?|[0-9]+M(` + seconds + `)?|` + seconds + `)`
		dayTime   = `([0-9]+D(` + clock + `)?|` + clock + `)`
		yearMonth = `([0-9]+Y([0-9]+M)?|[0-9]+M)`
		b64       = `[A-Za-z0-9+/] ?`
		start     = "A-Z_a-z\u00C0-\u00D6\u00D8-\u00F6\u00F8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\U00010000-\U000EFFFF"
		rest      = start + "0-9.\u00B7\u0300-\u036F\u203F\u2040-"
		ncName    = `[` + start + `][` + rest + `]*`
		nmToken   = `[_:` + rest + `]+`
	)
	patterns := map[string]string{
		"duration": `-?P(` + yearMonth + dayTime + `?|` + dayTime + `)`, "dayTimeDuration": `-?P` + dayTime, "yearMonthDuration": `-?P` + yearMonth,
		"gYear": year + zone, "gYearMonth": year + `-` + month + zone, "gMonth": `--` + month + zone, "gDay": `---(0[1-9]|[12][0-9]|3[01])` + zone,
		"gMonthDay":        `--(` + month + `-(0[1-9]|[12][0-9])|(0[13-9]|1[0-2])-30|(0[13578]|1[02])-31)` + zone,
		"base64Binary":     `(((` + b64 + `){4})*((` + b64 + `){3}[A-Za-z0-9+/]|(` + b64 + `){2}[AEIMQUYcgkosw048] ?=|` + b64 + `[AQgw] ?= ?=))?`,
		"normalizedString": `[^\t\n\r]*`, "token": `([^\t\n\r ]+( [^\t\n\r ]+)*)?`, "language": `[A-Za-z]{1,8}(-[A-Za-z0-9]{1,8})*`,
		"Name": `[_:` + start + `][_:` + rest + `]*`, "NCName": ncName, "ID": ncName, "IDREF": ncName, "ENTITY": ncName,
		"NMTOKEN": nmToken, "NMTOKENS": nmToken + `( ` + nmToken + `)*`, "IDREFS": ncName + `( ` + ncName + `)*`, "ENTITIES": ncName + `( ` + ncName + `)*`,
		"QName": ncName + `(:` + ncName + `)?`, "NOTATION": ncName + `(:` + ncName + `)?`,
	}
	for name, pattern := range patterns {
		patterns[name] = `^(` + pattern + `)$`
	}
	return patterns
}()

var endsInZone = regexp.MustCompile(`(Z|[+-][0-9]{2}:[0-9]{2})$`)

func init() {
	for name, pattern := range Patterns {
		validators[rdf.XSD+name] = regexp.MustCompile(pattern).Match
	}
	validators[rdf.XSD+"dateTimeStamp"] = func(value []byte) bool { return isDateTime(value) && endsInZone.Match(value) }
}
