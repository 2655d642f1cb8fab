//go:build linux

package bench

import (
	"bytes"
	"io"
	"os"

	"github.com/zeebo/xxh3"
)

// digest stands for some N-Quads lines in any order. A repeated line changes it.
type digest struct {
	Quads int
	Sum   uint64
}

func (d *digest) add(line string)    { d.Quads++; d.Sum += xxh3.HashString(line) }
func (d *digest) remove(line string) { d.Quads--; d.Sum -= xxh3.HashString(line) }

// digestWriter digests the lines that are written to it.
type digestWriter struct {
	digest
	partial []byte
}

func (w *digestWriter) Write(text []byte) (int, error) {
	for rest := text; ; {
		line, after, whole := bytes.Cut(rest, []byte("\n"))
		if w.partial, rest = append(w.partial, line...), after; !whole {
			return len(text), nil
		}
		w.Quads++
		w.Sum += xxh3.Hash(w.partial)
		w.partial = w.partial[:0]
	}
}

func (l *lab) digestFiles(paths ...string) digest {
	var w digestWriter
	for _, path := range paths {
		file, err := os.Open(path)
		l.must(err)
		_, err = io.Copy(&w, file)
		l.must(err)
		l.must(file.Close())
	}
	return w.digest
}

func (l *lab) mustBeView(what string, got digest, d *dataset) {
	l.Helper()
	if want := d.currentView(l); got != want {
		l.Fatalf("%s is not the view: its digest is %+v, and the view's is %+v", what, got, want)
	}
}
