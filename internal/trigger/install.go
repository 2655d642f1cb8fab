package trigger

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Connect opens a session that can write. It keeps the server's and the URL's
// settings, since a previewed statement must mean what it would to its author.
func Connect(ctx context.Context, url string) (*pgx.Conn, error) {
	// This one words the errors, and keeps the password out of them.
	db, err := replica.Open(ctx, url, 1)
	if err != nil {
		return nil, err
	}
	server, err := db.Server(ctx)
	db.Close()
	if err != nil {
		return nil, err
	} else if server.Standby {
		return nil, errors.New("--database is a standby: triggers need the server that takes writes")
	}
	config, err := replica.ParseURL(url)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["client_encoding"], config.RuntimeParams["standard_conforming_strings"] = "UTF8", "on"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "quadfeed"
	}
	return pgx.ConnectConfig(ctx, config)
}

// Install runs the script. Triggers that are there are replaced, and their outbox is kept.
func (p *Program) Install(ctx context.Context, conn *pgx.Conn, form changeset.Form) error {
	script, err := p.installation(form)
	if err != nil {
		return err
	}
	tx, err := p.begin(ctx, conn)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // After a commit it does nothing.
	if _, err := tx.Exec(ctx, script); err != nil {
		return p.blame(err)
	}
	return tx.Commit(ctx)
}

// Drop removes the triggers, the outbox and all else that Install made. It is no error if there is nothing.
func Drop(ctx context.Context, conn *pgx.Conn) error {
	script, err := (&writer{prefix: installed}).render("remove.sql")
	if err == nil {
		_, err = conn.Exec(ctx, script)
	}
	return err
}

const lockPatience = 30 * time.Second

// begin starts a transaction that keeps other writers off the relevant tables.
// It lets go and tries again sooner than PostgreSQL looks for a deadlock, which might cost a writer its transaction.
func (p *Program) begin(ctx context.Context, conn *pgx.Conn) (pgx.Tx, error) {
	const lockNotAvailable = "55P03"
	for deadline := time.Now().Add(lockPatience); ; {
		tx, err := conn.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
		if err != nil {
			return nil, err
		}
		_, err = tx.Exec(ctx, "SET LOCAL lock_timeout = '300ms'; LOCK TABLE "+p.Names()+" IN SHARE ROW EXCLUSIVE MODE; SET LOCAL lock_timeout TO DEFAULT")
		if err == nil {
			return tx, nil
		}
		if failure := tx.Rollback(ctx); failure != nil || replica.Code(err) != lockNotAvailable {
			return nil, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("other transactions have kept writing to the mapping's tables for %v: try again when they have ended", lockPatience)
		}
	}
}

var labelled = regexp.MustCompile(`/\* rule (\d+) \*/`)

// blame names the rule whose SQL failed, if it was one.
func (p *Program) blame(err error) error {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		if match := labelled.FindStringSubmatch(failure.InternalQuery + failure.Where); match != nil {
			if n, _ := strconv.Atoi(match[1]); 1 <= n && n <= len(p.Plan.Rules) {
				return fmt.Errorf("triggers cannot evaluate %s: %w", p.Plan.Rules[n-1], err)
			}
		}
	}
	return err
}
