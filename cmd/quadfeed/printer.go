package main

import (
	"bytes"
	"os"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/processor"
)

func addJSONFlag(flags *pflag.FlagSet, asJSON *bool) {
	flags.BoolVar(asJSON, "json", false, "print each changeset as a line of JSON, not as a diff")
}

// printChangeset writes one changeset to stdout at once, as a line of JSON or as a diff.
func (a *app) printChangeset(c changeset.Changeset, asJSON bool, prefixes map[string]string) error {
	var text bytes.Buffer
	if err := a.writeChangeset(&text, c, asJSON, prefixes); err != nil {
		return err
	}
	_, err := text.WriteTo(a.stdout)
	return err
}

func (a *app) writeChangeset(text *bytes.Buffer, c changeset.Changeset, asJSON bool, prefixes map[string]string) error {
	if asJSON {
		_, err := text.Write(append(changeset.AppendJSON(text.AvailableBuffer(), c), '\n'))
		return err
	}
	return changeset.WriteDiff(text, c, prefixes, isTerminal(a.stdout) && os.Getenv("NO_COLOR") == "")
}

// bulkPrinter prints many changesets with few writes. Each write ends with a changeset.
type bulkPrinter struct {
	app      *app
	asJSON   bool
	prefixes map[string]string
	line     *loadLine
	held     bytes.Buffer
}

func (p *bulkPrinter) print(c processor.Changeset) error {
	if err := p.app.writeChangeset(&p.held, printable(c), p.asJSON, p.prefixes); err != nil || p.held.Len() < 256<<10 {
		return err
	}
	return p.flush()
}

func (p *bulkPrinter) flush() error {
	return p.line.above(func() error { _, err := p.held.WriteTo(p.app.stdout); return err })
}

// printable converts a changeset for printChangeset.
func printable(c processor.Changeset) changeset.Changeset { return changeset.Split(c).Join() }
