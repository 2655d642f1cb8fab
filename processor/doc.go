// Package processor works with a mapping on a PostgreSQL database. It needs no Kafka.
//
// A [View] pairs a mapping from package r2rml with a database's URL. Each
// function does with it what a command of quadfeed does:
//
//   - [Init] writes a first mapping for a database.
//   - [Check] finds what is wrong or will be slow, with the fix for each.
//   - [Explain] shows the rules and the SQL that the mapping compiles to.
//   - [Materialize] writes the whole view as N-Quads.
//   - [Sync] keeps a graph store, or the caller, current with the view. [DropSync] removes what it made.
//   - [Preview] shows what a statement would change in the view, and rolls it back.
//   - [TriggerScript], [InstallTriggers] and [DropTriggers] manage triggers that
//     write each statement's changesets to a table, the outbox.
//
// Each call opens its own connections, and closes them before it returns. An
// option that is left zero has the command's default, and a nil Log discards.
// Errors name an option by the command's flag. If the mapping does not fit the
// database, the error is or wraps [r2rml.Problems].
//
// Later releases may add fields to the structs, so name the fields that you set.
package processor
