package mark

import (
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Sink takes the output of resolving or scanning.
type Sink interface {
	// Begin gives the fence of the marks that follow.
	Begin(fence replica.Position)
	// Mark may not keep its argument.
	Mark(*Mark) error
	Reject(reject.Reject) error
}
