package follow

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
)

type offsetsFile struct {
	Topic   string  `json:"topic"`
	Offsets Offsets `json:"offsets"`
}

// MarshalOffsets returns a dump's offsets as the line of JSON that ReadOffsets reads.
func MarshalOffsets(topic string, offsets Offsets) []byte {
	line, _ := json.Marshal(offsetsFile{topic, offsets}) // strings and numbers cannot fail
	return append(line, '\n')
}

// ReadOffsets reads a dump's offsets, which must be those of the given topic.
func ReadOffsets(path, topic string) (Offsets, error) {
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
