package replica

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
)

// errURL says no more, since a parser's message may quote the password.
var errURL = errors.New("the PostgreSQL URL cannot be used: write postgres://user:password@host:5432/database, with special characters percent-encoded, and check any certificate files that it names")

var keyword = regexp.MustCompile(`^\s*\w+\s*=`)

// ParseURL reads a PostgreSQL URL, a JDBC URL, or libpq's keyword=value pairs. Its errors hold no password.
//
// Use it in place of pgx's parsers. They take any other text with an equals sign in
// it for keywords, and so connect to the default server instead of the one named.
func ParseURL(address string) (*pgx.ConnConfig, error) {
	address, err := StandardURL(address)
	if err != nil {
		return nil, err
	}
	config, err := pgx.ParseConfig(address)
	if err != nil {
		return nil, errURL
	}
	for name := range config.RuntimeParams {
		switch strings.ToLower(name) {
		case "hostaddr", "host", "server", "port": // pgx would pass these on to the default server, as settings.
			return nil, errors.New("the PostgreSQL URL cannot name its server by " + name + ": write postgres://user:password@host:5432/database")
		}
		if strings.HasPrefix(name, "pool_") {
			delete(config.RuntimeParams, name)
		}
	}
	return config, nil
}

// StandardURL turns a JDBC URL into one that libpq reads, and refuses what is neither.
func StandardURL(address string) (string, error) {
	address = strings.TrimSpace(address)
	scheme, rest, _ := strings.Cut(address, ":")
	switch strings.ToLower(scheme) {
	case "jdbc":
		return fromJDBC(rest)
	case "postgres", "postgresql":
		if strings.HasPrefix(rest, "//") {
			return strings.ToLower(scheme) + ":" + rest, nil
		}
	}
	if !keyword.MatchString(address) {
		return "", errURL
	}
	return address, nil
}

// jdbcNames has libpq's names for the JDBC driver's parameters. The others only tune that driver.
var jdbcNames = map[string]string{
	"user": "user", "password": "password", "options": "options", "service": "service",
	"sslmode": "sslmode", "sslcert": "sslcert", "sslkey": "sslkey", "sslrootcert": "sslrootcert", "sslpassword": "sslpassword",
	"sslnegotiation": "sslnegotiation", "channelbinding": "channel_binding", "currentschema": "search_path",
	"applicationname": "application_name", "connecttimeout": "connect_timeout", "targetservertype": "target_session_attrs",
	"pghost": "host", "pgport": "port", "pgdbname": "dbname", "host": "host", "port": "port", "dbname": "dbname",
}

var jdbcServerTypes = map[string]string{
	"master": "primary", "secondary": "standby", "slave": "standby",
	"preferSecondary": "prefer-standby", "preferSlave": "prefer-standby", "preferPrimary": "any",
}

func fromJDBC(address string) (string, error) {
	rest, ok := strings.CutPrefix(address, "postgresql:")
	if !ok {
		return "", errors.New("this JDBC URL is not PostgreSQL's: write jdbc:postgresql://host:5432/database")
	}
	place, query, _ := strings.Cut(rest, "?")
	hosts, database := "", strings.TrimPrefix(place, "/")
	if remote, ok := strings.CutPrefix(place, "//"); ok {
		hosts, database, _ = strings.Cut(remote, "/")
	}
	// JDBC's defaults are localhost and 5432, whatever PGHOST and PGPORT say.
	servers := strings.Split(cmp.Or(hosts, "localhost"), ",")
	for i, server := range servers {
		if !strings.Contains(server[strings.LastIndexAny(server, "]@")+1:], ":") {
			servers[i] += ":5432"
		}
	}
	given, err := url.ParseQuery(strings.ReplaceAll(query, ";", "%3B"))
	if err != nil {
		return "", errURL
	}
	parameters := url.Values{}
	if given.Has("ssl") && !strings.EqualFold(given.Get("ssl"), "false") {
		parameters.Set("sslmode", "verify-full")
	}
	for name := range given {
		if ours := jdbcNames[strings.ToLower(name)]; ours == "target_session_attrs" {
			parameters.Set(ours, cmp.Or(jdbcServerTypes[given.Get(name)], given.Get(name)))
		} else if ours != "" {
			parameters.Set(ours, given.Get(name))
		}
	}
	standard := "postgres://" + strings.Join(servers, ",") + "/" + strings.ReplaceAll(database, "+", "%20")
	if len(parameters) > 0 {
		standard += "?" + strings.ReplaceAll(parameters.Encode(), "+", "%20")
	}
	return standard, nil
}
