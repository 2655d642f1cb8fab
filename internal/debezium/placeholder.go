package debezium

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// placeholder holds the forms that the TOAST placeholder takes in columns of different types.
type placeholder struct {
	// strings are the plain text, its binary encodings, and hstore's pair as JSON.
	strings []string
	// uuid is the one element of a uuid array, and numbers is an integer array.
	uuid, numbers string
}

func newPlaceholder(text string) placeholder {
	raw := []byte(text)
	numbers := make([]string, len(raw))
	for i, b := range raw {
		numbers[i] = strconv.Itoa(int(int8(b)))
	}
	// Java's UUID.nameUUIDFromBytes.
	id := md5.Sum(raw)
	id[6], id[8] = id[6]&0x0f|0x30, id[8]&0x3f|0x80
	return placeholder{
		strings: []string{
			text, base64.StdEncoding.EncodeToString(raw), base64.URLEncoding.EncodeToString(raw),
			hex.EncodeToString(raw), fmt.Sprintf("{%q:%q}", text, text),
		},
		uuid:    formatUUID(id[:]),
		numbers: "[" + strings.Join(numbers, ",") + "]",
	}
}

func (p *placeholder) matches(value token) bool {
	switch value[0] {
	case '"':
		return slices.ContainsFunc(p.strings, value.equals)
	case '{':
		return value.member(p.strings[0]).equals(p.strings[0])
	case '[':
		s := scanner{data: value, pos: 1}
		first := s.value()
		return string(value) == p.numbers || s.peek() == ']' && (first.equals(p.uuid) || slices.ContainsFunc(p.strings, first.equals))
	}
	return false
}
