// Package mark holds marks, which resolve hands to render, and the record that carries them.
package mark

import (
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// RuleSet is a list of rules that many marks share, by its address.
type RuleSet struct {
	IDs []rule.ID
}

func RuleSetOf(rules ...*rule.Rule) *RuleSet {
	set := &RuleSet{}
	for _, r := range rules {
		set.IDs = append(set.IDs, r.ID)
	}
	return set
}

// Mark says that some cells may have changed. A repeated or needless one does no harm.
type Mark struct {
	Rules *RuleSet
	// Subject is the term that Binding makes, without a scope. It is empty if that term is invalid.
	Subject string
	Binding string
	// Via limits the mark to the cells whose via starts with it.
	Via rule.Via `json:",omitempty"`
	// Narrow limits it to one cell, and needs the whole via. A wide mark has neither limit.
	Narrow        bool
	ObjectBinding string
	// Key, if set, stands for all that is above but Rules. The mark is then for every partition, and covers the cells that the ledger traces to this row.
	Key rule.RowKey `json:",omitempty"`
	// Swept says that no change is behind the mark, but a sweep or an incremental snapshot.
	Swept bool
	// TimeMS is the source time of the change, or the time at which the sweep began.
	TimeMS int64

	// Newest, if it is not 0, is the latest transaction that can be behind the mark. It is not stored: its record's fence gives it.
	Newest uint32 `json:"-"`

	// Retired is an entry to take out, of a rule that is gone. Only a recheck sets it.
	Retired ledger.Entry
}
