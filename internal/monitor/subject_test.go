package monitor

import (
	"errors"
	"net/http"
	"testing"
)

func TestOneSearchAtATime(t *testing.T) {
	m := New("test")
	m.searching.Lock()
	_, err := m.search(t.Context(), nil, "<x:s>", nil)
	if refused, _ := errors.AsType[refusal](err); refused.status != http.StatusTooManyRequests {
		t.Errorf("got %v", err)
	}
}
