package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// progress shows a bar on stderr if that is a terminal, and stdout is not printing to one too.
// Call finish before printing anything else.
func (a *app) progress(name string, printsData bool) (update func(done, total int), finish func()) {
	if !isTerminal(a.stderr) || printsData && isTerminal(a.stdout) {
		return func(int, int) {}, func() {}
	}
	display := mpb.New(mpb.WithOutput(a.stderr), mpb.WithWidth(40))
	bar := display.AddBar(0, mpb.PrependDecorators(decor.Name(name+" "), decor.CountersNoUnit("%d/%d")),
		mpb.AppendDecorators(decor.Elapsed(decor.ET_STYLE_GO)))
	update = func(done, total int) {
		bar.SetTotal(int64(total), false)
		bar.SetCurrent(int64(done))
	}
	return update, func() {
		bar.Abort(true)
		display.Wait()
	}
}

// loadLine is the last line of a terminal, where a worker shows its first load.
// Unlike a progress bar, it makes way for logs and changesets. A nil one shows nothing.
type loadLine struct {
	terminal io.Writer

	mu   sync.Mutex
	text string
}

// newLoadLine returns nil unless stderr is a terminal. It sends the log through the line, so call it before a.log is handed on.
func (a *app) newLoadLine() (*loadLine, error) {
	if !isTerminal(a.stderr) {
		return nil, nil
	}
	line, logging := &loadLine{terminal: a.stderr}, *a
	logging.stderr = line
	err := logging.startLog()
	a.log = logging.log
	return line, err
}

func (l *loadLine) Write(text []byte) (n int, err error) {
	err = l.above(func() error { n, err = l.terminal.Write(text); return err })
	return n, err
}

// above takes the line away while print writes to the terminal.
func (l *loadLine) above(print func() error) error {
	if l == nil {
		return print()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	text := l.text
	l.draw("")
	defer l.draw(text)
	return print()
}

func (l *loadLine) draw(text string) {
	if text != l.text {
		_, _ = fmt.Fprintf(l.terminal, "\r%*s\r%s", len(l.text), "", text) // Progress is not worth failing for.
		l.text = text
	}
}

func (l *loadLine) set(text string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.draw(text)
}

// firstLoad returns the function that shows a first load's progress, or nil.
func (l *loadLine) firstLoad() func(done, total int) {
	if l == nil {
		return nil
	}
	began := sync.OnceValue(time.Now)
	return func(done, total int) {
		const width = 30
		if total == 0 {
			l.set("")
			return
		}
		l.set(fmt.Sprintf("first load [%-*s] %d/%d %v", width, strings.Repeat("=", width*done/total), done, total, time.Since(began()).Round(time.Second)))
	}
}
