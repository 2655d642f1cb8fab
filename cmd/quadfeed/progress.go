package main

import (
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
