package replica

import (
	"slices"
	"testing"
)

func TestWidenPicksTheNearestEpoch(t *testing.T) {
	const epoch = 1 << 32
	for _, c := range []struct {
		id         uint32
		near, want uint64
	}{
		{700, 1000, 700},
		{1200, 1000, 1200},
		{700, 5*epoch + 1000, 5*epoch + 700},
		{epoch - 10, 5*epoch + 3, 5*epoch - 10},
		{10, 5*epoch - 3, 5*epoch + 10},
		{epoch - 10, 1000, epoch - 10}, // There is no epoch before the first.
	} {
		if got := widen(c.id, c.near); got != c.want {
			t.Errorf("widen(%d, %d) = %d, want %d", c.id, c.near, got, c.want)
		}
	}
}

func TestRecentAcrossWraparound(t *testing.T) {
	p := Position{Transactions: []uint32{3, 4, 1<<32 - 2, 1<<32 - 1}}
	if got := p.Recent(3); !slices.Equal(got, []uint32{3, 4, 1<<32 - 1}) {
		t.Errorf("got %v", got)
	}
}
