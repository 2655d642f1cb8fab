// Package debezium reads the change events of Debezium's PostgreSQL connector
// and of package capture, as JSON with or without schemas or as Avro.
//
// Events are hints, so the package never guesses. A value that an event does
// not settle is Unknown, which costs a sweep, whereas a wrong value would leave
// a stale quad in the graph.
package debezium

import (
	"fmt"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Message is a record from a source topic.
type Message struct {
	Topic   string
	Value   []byte
	Headers []Header
}

// Header is a record's header.
type Header struct {
	Key   string
	Value []byte
}

// Op is what an event says happened.
type Op uint8

// The operations. A changed primary key arrives as a Delete and an Insert.
const (
	// Ignore is a tombstone, a heartbeat, a transaction boundary or a logical message.
	Ignore Op = iota
	Insert
	Update
	Delete
	Truncate
	// Snapshot is part of an initial snapshot: changes before its LSN may have made no event.
	Snapshot
	// Backfill is a row of an incremental snapshot.
	Backfill
)

func (o Op) String() string {
	return [...]string{"ignore", "insert", "update", "delete", "truncate", "snapshot", "backfill"}[o]
}

// Event is a decoded message. Its images point into the message's value.
type Event struct {
	Op    Op
	Table schema.Name
	// TxID is the transaction to fence on, or 0 if there is none.
	TxID uint32
	// LSN is the position of the change, not of its commit.
	LSN uint64
	// TimeMS is when the change was made at the source.
	TimeMS        int64
	Before, After Image
}

// UnreadableError says that a message will never decode, however often it is tried.
type UnreadableError struct {
	Cause string
}

func (e *UnreadableError) Error() string {
	return "unreadable event: " + e.Cause
}

func unreadable(format string, args ...any) error {
	return &UnreadableError{Cause: fmt.Sprintf(format, args...)}
}
