package status

import (
	"fmt"
	"strings"
)

// Latest is the end of a topic, newest first.
type Latest[T any] struct {
	Records []Tailed[T] `json:"records"`
	// Older says that the topic may have more.
	Older bool `json:"older"`
}

// Tailed is a decoded record, with its place and the time at which it was written.
type Tailed[T any] struct {
	Partition int32 `json:"partition"`
	Offset    int64 `json:"offset"`
	WrittenMS int64 `json:"written_ms"`
	Value     T     `json:"value"`
}

// Clip cuts a text that is too long to show. The result does not keep the original in memory.
func Clip(text string) string {
	const shown = 600
	if len(text) <= shown {
		return strings.Clone(text)
	}
	return fmt.Sprintf("%s… (%d bytes)", strings.ToValidUTF8(text[:shown], ""), len(text))
}
