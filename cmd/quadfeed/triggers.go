package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/trigger"
	"github.com/quadfeed/quadfeed/internal/usage"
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
				return a.dropTriggers(cmd.Context(), m.database)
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

// compileTriggers reads the mapping, and refuses one that triggers cannot keep right.
func compileTriggers(ctx context.Context, m *mappingFlags) (*trigger.Program, error) {
	source, err := m.open(ctx, 2)
	if err != nil {
		return nil, err
	}
	defer source.DB.Close()
	return trigger.Compile(ctx, source)
}

func (a *app) triggers(ctx context.Context, m *mappingFlags, formName string, install bool) error {
	form, err := parseForm(formName)
	if err != nil {
		return err
	}
	program, err := compileTriggers(ctx, m)
	if err != nil {
		return err
	}
	if !install {
		script, err := program.Script(form)
		if err != nil {
			return err
		}
		return a.print(script)
	}
	conn, err := trigger.Connect(ctx, m.database)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // The outcome is known by then.
	if err := program.Install(ctx, conn, form); err != nil {
		return err
	}
	a.log.Info("triggers installed", "tables", len(program.Plan.Tables), "rules", len(program.Plan.Rules), "form", form)
	return nil
}

func (a *app) dropTriggers(ctx context.Context, database string) error {
	conn, err := trigger.Connect(ctx, database)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // The outcome is known by then.
	if err := trigger.Drop(ctx, conn); err != nil {
		return err
	}
	a.log.Info("the database has no triggers of quadfeed's now")
	return nil
}
