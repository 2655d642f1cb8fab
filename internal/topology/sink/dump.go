package sink

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
)

// Dump writes the published state as N-Quads in a store's terms, for its bulk
// loader, and returns the offsets from which an applier goes on.
func Dump(ctx context.Context, w io.Writer, snapshot Snapshot, terms Terms) (follow.Offsets, error) {
	if err := terms.Check(); err != nil {
		return nil, err
	}
	out := bufio.NewWriterSize(w, 1<<16)
	offsets, err := snapshot(ctx, func(_ string, nquads []byte) error {
		if terms == (Terms{}) {
			_, err := out.Write(nquads)
			return err
		}
		quads, err := changeset.ParseQuads(string(nquads))
		for _, q := range quads {
			if _, err := fmt.Fprintln(out, terms.Rewrite(q)); err != nil {
				return err
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return offsets, out.Flush()
}

type offsetsFile struct {
	Topic   string         `json:"topic"`
	Offsets follow.Offsets `json:"offsets"`
}

// MarshalOffsets returns a dump's offsets as the line of JSON that ReadOffsets reads.
func MarshalOffsets(topic string, offsets follow.Offsets) []byte {
	line, _ := json.Marshal(offsetsFile{topic, offsets}) // strings and numbers cannot fail
	return append(line, '\n')
}

// ReadOffsets reads a dump's offsets, which must be those of the given topic.
func ReadOffsets(path, topic string) (follow.Offsets, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	var file offsetsFile
	if err := json.NewDecoder(io.LimitReader(f, 1<<20)).Decode(&file); err != nil || len(file.Offsets) == 0 {
		return nil, fmt.Errorf(`%s is no offsets file of dump, such as {"topic":%q,"offsets":{"0":42}}`, path, topic)
	}
	if file.Topic != topic {
		return nil, fmt.Errorf("%s holds offsets of the topic %q, not of %q", path, file.Topic, topic)
	}
	return file.Offsets, nil
}
