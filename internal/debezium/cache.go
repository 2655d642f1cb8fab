package debezium

import "sync"

// cacheBytes bounds the schema text behind each of a decoder's caches.
const cacheBytes = 16 << 20

// cache keeps parsed schemas. Few are in use at once, so it simply starts afresh when full.
type cache[V any] struct {
	mu      sync.RWMutex
	entries map[string]V
	size    int
}

func (c *cache[V]) get(key []byte) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	v, ok := c.entries[string(key)]
	return v, ok
}

func (c *cache[V]) put(key []byte, v V, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil || c.size+size > cacheBytes {
		c.entries, c.size = map[string]V{}, 0
	}
	c.entries[string(key)] = v
	c.size += size
}
