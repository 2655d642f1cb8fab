package replica

import (
	"cmp"
	"context"
	"errors"
	"strings"
)

// Primary is a connection to the server that takes writes. Its fields are nil if only a standby is known.
type Primary struct {
	DB    *DB
	Facts *Server
}

// Close drops the connection, if there is one.
func (p Primary) Close() {
	if p.DB != nil {
		p.DB.Close()
	}
}

// OpenPrimary connects to the URL of --primary, or else to that of --database if that is a primary.
func OpenPrimary(ctx context.Context, primary, database string) (Primary, error) {
	db, err := Open(ctx, cmp.Or(primary, database), 2)
	if err != nil {
		return Primary{}, err
	}
	facts, err := db.Server(ctx)
	if err == nil && !facts.Standby {
		return Primary{db, &facts}, nil
	}
	db.Close()
	if err == nil && primary != "" {
		err = errors.New("--primary is a standby: give the URL of the server that takes writes")
	}
	return Primary{}, err
}

// SlotName makes the name that a feed's slot and publication have by default.
func SlotName(feed string) string {
	name := strings.ToLower(strings.NewReplacer(".", "_", "-", "_").Replace(feed))
	return name[:min(len(name), 63)]
}

// PublicationsOf returns the publication that is named, or else those that could be the feed's.
func PublicationsOf(feed, named string) Publications {
	if named != "" {
		return Publications{Names: []string{named}}
	}
	return Publications{Names: []string{SlotName(feed), "dbz_publication"}, OrAny: true}
}
