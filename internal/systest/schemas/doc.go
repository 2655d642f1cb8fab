// Package schemas tests quadfeed against the catalogs that people have: every kind of column, key,
// replica identity and table family, on the oldest and the newest PostgreSQL, and the DDL that changes them.
package schemas
