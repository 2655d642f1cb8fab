package pgtest

// Reconnect drops the test's own connections, which a restart has broken.
func (db *DB) Reconnect() {
	db.primary.Reset()
	db.standby.Reset()
}
