// Package spill holds sets that may be larger than memory.
package spill

import (
	"bufio"
	"bytes"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
)

// Sorter sorts byte strings and drops repeats. Past its budget it writes sorted runs to one temporary file.
type Sorter struct {
	dir    string
	budget int

	data  []byte
	items []span

	file *os.File
	// runs has the offset at which each run ends.
	runs []int64
}

type span struct{ start, end int }

const spanSize = 16

// NewSorter returns a sorter that holds about budget bytes in memory. An empty dir is the system's.
func NewSorter(dir string, budget int) *Sorter { return &Sorter{dir: dir, budget: budget} }

// Add copies an item in.
func (s *Sorter) Add(item []byte) error {
	s.items = append(s.items, span{len(s.data), len(s.data) + len(item)})
	s.data = append(s.data, item...)
	if len(s.data)+spanSize*len(s.items) < s.budget {
		return nil
	}
	return s.writeRun()
}

func (s *Sorter) item(at span) []byte {
	if at.start == at.end {
		return []byte{}
	}
	return s.data[at.start:at.end]
}

func (s *Sorter) sort() {
	slices.SortFunc(s.items, func(a, b span) int { return bytes.Compare(s.item(a), s.item(b)) })
	s.items = slices.CompactFunc(s.items, func(a, b span) bool { return bytes.Equal(s.item(a), s.item(b)) })
}

func (s *Sorter) writeRun() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "quadfeed-sort-"); err != nil {
			return fmt.Errorf("making a temporary file: %w", err)
		}
		if runtime.GOOS != "windows" {
			// Unlinked, it is gone however the process ends.
			if err := os.Remove(s.file.Name()); err != nil {
				return err
			}
		}
	}
	s.sort()
	out := bufio.NewWriterSize(s.file, 256<<10)
	var length []byte
	for _, at := range s.items {
		length = binary.AppendUvarint(length[:0], uint64(at.end-at.start))
		_, _ = out.Write(length) // Flush reports the first error.
		_, _ = out.Write(s.item(at))
	}
	if err := out.Flush(); err != nil {
		return fmt.Errorf("writing a temporary file: %w", err)
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.runs, s.data, s.items = append(s.runs, end), s.data[:0], s.items[:0]
	return err
}

// Each yields the distinct items in order. An item is valid only during its call.
func (s *Sorter) Each(yield func(item []byte) error) error {
	if s.file == nil {
		s.sort()
		for _, at := range s.items {
			if err := yield(s.item(at)); err != nil {
				return err
			}
		}
		return nil
	}
	if err := s.writeRun(); err != nil {
		return err
	}
	s.data, s.items = nil, nil
	return s.merge(yield)
}

func (s *Sorter) merge(yield func(item []byte) error) error {
	var open runs
	var start int64
	for _, end := range s.runs {
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), min(256<<10, max(4<<10, s.budget/len(s.runs))))}
		if more, err := r.next(); err != nil {
			return err
		} else if more {
			open = append(open, r)
		}
		start = end
	}
	heap.Init(&open)
	previous := []byte{}
	for first := true; len(open) > 0; first = false {
		if least := open[0].item; first || !bytes.Equal(least, previous) {
			previous = append(previous[:0], least...)
			if err := yield(previous); err != nil {
				return err
			}
		}
		if more, err := open[0].next(); err != nil {
			return err
		} else if more {
			heap.Fix(&open, 0)
		} else {
			heap.Pop(&open)
		}
	}
	return nil
}

// Close removes the temporary file.
func (s *Sorter) Close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if runtime.GOOS == "windows" {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}

type run struct {
	in   *bufio.Reader
	item []byte
}

func (r *run) next() (more bool, err error) {
	size, err := binary.ReadUvarint(r.in)
	if errors.Is(err, io.EOF) {
		return false, nil
	} else if err == nil {
		r.item = slices.Grow(r.item[:0], int(size))[:size]
		_, err = io.ReadFull(r.in, r.item)
	}
	if err != nil {
		return false, fmt.Errorf("reading a temporary file: %w", err)
	}
	return true, nil
}

// runs is a heap, with the least item on top.
type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return bytes.Compare(h[i].item, h[j].item) < 0 }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }

func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
