package replica

import (
	"errors"
	"fmt"
	"slices"
)

// LSN is a place in the write-ahead log.
type LSN uint64

func (l LSN) String() string { return fmt.Sprintf("%X/%X", uint32(l>>32), uint32(l)) }

// MarshalText writes an LSN as PostgreSQL does.
func (l LSN) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads an LSN as PostgreSQL writes it.
func (l *LSN) UnmarshalText(text []byte) error {
	var high, low uint32
	if _, err := fmt.Sscanf(string(text), "%X/%X", &high, &low); err != nil {
		return fmt.Errorf("%q is no LSN", text)
	}
	*l = LSN(high)<<32 | LSN(low)
	return nil
}

// History names one line of a database's past. LSNs and transaction IDs compare only within one.
type History struct {
	// System is the cluster's identifier and the database's name.
	System   string `json:"system"`
	Timeline uint32 `json:"timeline"`
}

// Position is a point in a history: where a read stood, or what the next one must show.
type Position struct {
	History
	LSN LSN `json:"lsn"`
	// Transactions are the 32-bit IDs of committed transactions. No LSN can stand for
	// them: an event has none for its commit, and a primary shows a commit some time after it logs it.
	Transactions []uint32 `json:"transactions,omitempty"`
}

// ErrHistoryChanged says that the server is on a later timeline than a fence, or is another database.
var ErrHistoryChanged = errors.New("the database's history has changed")

// Including returns a position that shows all that both show. A position in another history adds nothing.
func (p Position) Including(other Position) Position {
	if other.History != p.History {
		return p
	}
	p.LSN = max(p.LSN, other.LSN)
	p.Transactions = slices.Concat(p.Transactions, other.Transactions)
	slices.Sort(p.Transactions)
	p.Transactions = slices.Compact(p.Transactions)
	return p
}

// Recent returns at most n of the transactions, the latest, even where their IDs wrap around.
func (p Position) Recent(n int) []uint32 {
	ids := slices.Clone(p.Transactions)
	slices.SortFunc(ids, func(a, b uint32) int { return int(int32(a - b)) })
	ids = ids[max(0, len(ids)-n):]
	slices.Sort(ids)
	return ids
}
