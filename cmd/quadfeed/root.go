package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/quadfeed/quadfeed/internal/usage"
)

// version is set when a release is built.
var version string

// commands has a constructor from each command's file.
var commands []func(*app) *cobra.Command

// app is what all commands share. Data goes to stdout; logs and progress go to stderr.
type app struct {
	stdout, stderr io.Writer
	log            *slog.Logger

	configFile, logFormat, logLevel, cpuProfile string
}

// errReported is a failure that the command has already described.
var errReported = errors.New("failed")

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (exitCode int) {
	a := &app{stdout: stdout, stderr: stderr}
	root := newRoot(a)
	var finish func() error // It is set once the call is known to be right.
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := errors.Join(a.configure(cmd), a.startLog()); err != nil {
			return err
		}
		finish, err = a.startProfile()
		return err
	}
	root.SetArgs(spreadMappings(args))
	cmd, err := root.ExecuteContextC(ctx)
	if finish != nil {
		err = errors.Join(err, finish())
	}
	_, wrongCall := errors.AsType[usage.Error](err)
	switch {
	case err == nil || errors.Is(err, syscall.EPIPE):
		return 0
	case wrongCall || finish == nil:
		a.say("quadfeed: %s\nSee %s --help.", strings.TrimSpace(err.Error()), cmd.CommandPath())
		return 2
	case ctx.Err() != nil:
		a.say("quadfeed: interrupted")
	case !errors.Is(err, errReported):
		a.say("quadfeed: %v", err)
	}
	return 1
}

func newRoot(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "quadfeed",
		Short: "Keep the RDF view of a PostgreSQL database current",
		Long: `quadfeed keeps the RDF view of a PostgreSQL database current. It reads a
mapping and the database's changes, and sends N-Quads changesets to a graph store or to Kafka.

Each flag is also a variable (--base-iri is QUADFEED_BASE_IRI) and a key in quadfeed.yaml.`,
		Example:       "  quadfeed demo\n  quadfeed watch --mapping music.ttl --database postgres://localhost/music",
		Version:       buildVersion(),
		SilenceErrors: true, SilenceUsage: true,
	}
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	flags := root.PersistentFlags()
	flags.StringVar(&a.configFile, "config", "", "settings `file` (default quadfeed.yaml, if there is one)")
	flags.StringVar(&a.logFormat, "log-format", "text", "text or json")
	flags.StringVar(&a.logLevel, "log-level", "info", "debug, info, warn or error")
	flags.StringVar(&a.cpuProfile, "cpu-profile", "", "write a CPU profile to this `file`, for go tool pprof")
	for _, newCommand := range commands {
		cmd := newCommand(a)
		cmd.Args = cobra.NoArgs
		root.AddCommand(cmd)
	}
	return root
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}

func (a *app) startLog() error {
	options := &slog.HandlerOptions{}
	var level slog.Level
	if err := level.UnmarshalText([]byte(a.logLevel)); err != nil {
		return usage.Errorf("--log-level is %q: use debug, info, warn or error", a.logLevel)
	}
	options.Level = level
	switch a.logFormat {
	case "text":
		a.log = slog.New(slog.NewTextHandler(a.stderr, options))
	case "json":
		a.log = slog.New(slog.NewJSONHandler(a.stderr, options))
	default:
		return usage.Errorf("--log-format is %q: use text or json", a.logFormat)
	}
	return nil
}

// say writes a line for people to stderr.
func (a *app) say(format string, args ...any) {
	_, _ = fmt.Fprintf(a.stderr, format+"\n", args...) // There is nowhere left to report a failure.
}

// print writes data to stdout.
func (a *app) print(text string) error {
	_, err := io.WriteString(a.stdout, text)
	return err
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// untilStopped is for commands that run until they are told to stop, which is then no failure.
func untilStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
