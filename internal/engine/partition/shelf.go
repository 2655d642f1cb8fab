package partition

import (
	"sync"

	"github.com/quadfeed/quadfeed/internal/ledger"
)

// Shelf lends a worker's ledger cache to those who only look, for as long as it is open. The zero Shelf is empty.
type Shelf struct {
	mu    sync.RWMutex
	cache *ledger.Cache
}

// Put lends a cache, or with nil takes it back once nobody is looking.
func (s *Shelf) Put(cache *ledger.Cache) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache = cache
}

// Look calls look with a partition of the cache, and reports whether there was one.
func (s *Shelf) Look(number int32, look func(*ledger.Partition) error) (ok bool, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.cache == nil {
		return false, nil
	}
	return true, look(s.cache.Partition(number))
}
