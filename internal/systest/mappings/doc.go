// Package mappings tests that mappings, as their users write them, are
// materialized right and kept current, and that check tells what they need.
package mappings
