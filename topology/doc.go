// Package topology keeps a view current on Kafka.
//
//	PostgreSQL ─ Capture or Debezium ─▶ events ─▶ Run ─▶ changesets ─▶ Apply ─▶ graph store
//
// A [Feed] is the set of topics that one view is published to. Each function does what a command of quadfeed does:
//
//   - [Capture] sends the database's changes to Kafka. [Connector] configures Debezium to do so instead.
//   - [Run] is a worker, which turns those events into changesets. To scale, run more.
//   - [Relay] publishes the triggers' outbox instead.
//   - [Apply] keeps a graph store equal to the view. [Dump] and [Tail] read what was published.
//   - [Wait] returns once all that is committed is published.
//   - [Verify] and [VerifyStore] compare with the view, and [ReadStatus] says how a feed stands.
//
// Each call opens its own connections, and closes them before it returns. An option that is left zero has the
// command's default, and a nil Log discards. Errors name an option by the command's flag.
//
// Later releases may add fields to the structs, so name the fields that you set.
package topology
