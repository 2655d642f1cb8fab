package kafka

import (
	"fmt"
)

// A transaction is all or nothing only while Kafka keeps what it has acknowledged. A broker that loses
// power keeps more of one partition than of another. So each transaction notes in the home partition
// what was last written to each paired one, and the next holder compares.

// pairedWrites has the last write to each partition, under its topic's name and ID. Nothing is owed of a topic that was made anew.
type pairedWrites map[string]map[int32]pairedWrite

type pairedWrite struct {
	Stamp int64 `json:"stamp"`
	// From is an offset that is not past its records.
	From int64 `json:"from"`
}

// LossError says that a partition lacks records that Kafka had acknowledged.
type LossError struct {
	Partition Partition
	// Witness says what shows it.
	Witness string
}

func (e *LossError) Error() string {
	return fmt.Sprintf("Kafka has lost the last records of %s, as it can in a power cut or an unclean election: %s", e.Partition, e.Witness)
}

func (w *Writer) notePaired(p Partition, write pairedWrite) {
	topic := w.topics[p.Topic]
	if w.paired[topic] == nil {
		w.paired[topic] = map[int32]pairedWrite{}
	}
	w.paired[topic][p.Number] = write
}

// compare returns a LossError unless the paired partitions end where the home partition says.
func (w *Writer) compare(tails map[Partition]*tail) error {
	home := tails[w.lock.Home].lastCommitted()
	if w.paired = (pairedWrites{}); home != nil && home.Stamp == 0 {
		return nil // The first release has written last, and noted nothing.
	}
	for _, p := range w.lock.Paired {
		last := tails[p].lastCommitted()
		if last != nil && last.Stamp != 0 && (home == nil || home.Stamp < last.Stamp) {
			return &LossError{w.lock.Home, fmt.Sprintf("%s holds a later transaction", p)}
		}
		if home == nil {
			continue
		}
		if noted, is := home.Paired[w.topics[p.Topic]][p.Number]; is {
			mayHaveExpired := last == nil && tails[p].start > noted.From
			if !mayHaveExpired && (last == nil || last.Stamp < noted.Stamp) {
				return &LossError{p, fmt.Sprintf("%s tells of a later transaction", w.lock.Home)}
			}
			w.notePaired(p, noted)
		}
	}
	return nil
}
