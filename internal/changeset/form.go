package changeset

import (
	"cmp"

	"github.com/quadfeed/quadfeed/internal/usage"
)

// Form says what a changeset holds.
type Form string

const (
	// Net holds only what changed.
	Net Form = "net"
	// Full holds the whole old and new state of each relevant subject, changed or not.
	Full Form = "full"
)

// ParseForm reads the value of --form. The default is Net.
func ParseForm[S ~string](name S) (Form, error) {
	form := cmp.Or(Form(name), Net)
	if form != Net && form != Full {
		return "", usage.Errorf("--form is %q: use net or full", name)
	}
	return form, nil
}
