package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newTriggers) }

func newTriggers(a *app) *cobra.Command {
	var m mappingFlags
	var form string
	var install, drop bool
	cmd := &cobra.Command{
		Use:   "triggers",
		Short: "Print or install triggers that write each statement's changeset to an outbox",
		Long: `Prints the SQL for triggers that write each statement's exact changeset to quadfeed.outbox,
in the statement's own transaction. They need no logical replication, but the mapping must be
object-preserving, and writers to its tables take turns. --database must be the primary.`,
		Example: "  quadfeed triggers --mapping music.ttl --database postgres://localhost/music --install",
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case install && drop:
				return usage.Errorf("give --install or --drop, not both")
			case drop:
				return processor.DropTriggers(cmd.Context(), processor.DropOptions{Database: m.database, Log: a.log})
			case len(m.files) == 0:
				return usage.Errorf("--mapping is needed, except with --drop")
			}
			return a.triggers(cmd.Context(), &m, form, install)
		},
	}
	flags := cmd.Flags()
	m.add(flags)
	mapping := flags.Lookup("mapping")
	delete(mapping.Annotations, requiredAnnotation)
	mapping.Usage = strings.Replace(mapping.Usage, "(required)", "(required, except with --drop)", 1)
	addFormFlag(flags, &form)
	flags.BoolVar(&install, "install", false, "run the SQL; triggers that are there are replaced, and their outbox is kept")
	flags.BoolVar(&drop, "drop", false, "remove the triggers, the outbox and all else that --install made")
	return cmd
}

func (a *app) triggers(ctx context.Context, m *mappingFlags, formName string, install bool) (err error) {
	options := processor.TriggerOptions{Log: a.log}
	if options.Form, err = givenForm(formName); err != nil {
		return err
	}
	if options.View, err = m.view(); err != nil {
		return err
	}
	if install {
		return processor.InstallTriggers(ctx, options)
	}
	script, err := processor.TriggerScript(ctx, options)
	if err != nil {
		return err
	}
	return a.print(script)
}

// givenForm reads a --form that has a default, so that an empty one is a mistake.
func givenForm(name string) (processor.Form, error) {
	form := processor.Form(name)
	if form != processor.Net && form != processor.Full {
		return "", usage.Errorf("--form is %q: use net or full", name)
	}
	return form, nil
}
