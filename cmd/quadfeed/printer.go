package main

import (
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
	if asJSON {
		_, err := a.stdout.Write(append(changeset.AppendJSON(nil, c), '\n'))
		return err
	}
	return changeset.WriteDiff(a.stdout, c, prefixes, isTerminal(a.stdout) && os.Getenv("NO_COLOR") == "")
}

// printable converts a changeset for printChangeset.
func printable(c processor.Changeset) changeset.Changeset { return changeset.Split(c).Join() }
