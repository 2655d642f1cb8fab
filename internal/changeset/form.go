package changeset

// Form says what a changeset holds.
type Form string

const (
	// Net holds only what changed.
	Net Form = "net"
	// Full holds the whole old and new state of each relevant subject, changed or not.
	Full Form = "full"
)
