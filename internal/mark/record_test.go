package mark

import (
	"reflect"
	"testing"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

func encode(record Record) []byte {
	e := NewEncoder(record.Generation, record.Fence)
	for i := range record.Marks {
		e.Add(&record.Marks[i])
	}
	return e.Value()
}

func FuzzMarks(f *testing.F) {
	shared := &RuleSet{[]rule.ID{1, 1 << 63}}
	record := Record{Generation: 7,
		Fence: replica.Position{History: replica.History{System: "1/db", Timeline: 2}, LSN: 1 << 40, Transactions: []uint32{3, 1<<32 - 1}},
		Marks: []Mark{
			{Rules: shared, Subject: "<s:>", Binding: "a\x00b", TimeMS: 1000},
			{Rules: &RuleSet{[]rule.ID{2}}, Narrow: true, ObjectBinding: "", Swept: true, TimeMS: 5},
			{Rules: shared, Key: 0x0102030405060708, TimeMS: 1500},
			{Rules: shared, Subject: "_:b", Via: "\x02k\x01", Narrow: true, ObjectBinding: "é", TimeMS: 2000},
		}}
	if got, err := Decode(encode(record)); err != nil || !reflect.DeepEqual(got, record) {
		f.Fatalf("got %+v, %v", got, err)
	}
	plain := record
	if plain.Marks = plain.Marks[:2]; encode(plain)[0] != 1 || encode(record)[0] != 2 {
		f.Fatal("just a record with a key should have format 2")
	}
	f.Add(encode(record))
	f.Fuzz(func(t *testing.T, value []byte) {
		if decoded, err := Decode(value); err == nil {
			if again, err := Decode(encode(decoded)); err != nil || !reflect.DeepEqual(again, decoded) {
				t.Errorf("%+v comes back as %+v, %v", decoded, again, err)
			}
		}
	})
}
