package processor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/r2rml"
)

// CheckOptions describe a view, and how it is to be kept current.
type CheckOptions struct {
	View View
	// Problems are those that came with the mapping from [r2rml.Read]. They become
	// findings, and the check goes on with the part of the mapping that is sound, if any.
	Problems r2rml.Problems
	// Primary is the URL of the server that takes writes. The default is the view's
	// database. If that is a standby, what only the primary knows is not checked.
	Primary string
	// Name is the feed's. The default is "quadfeed".
	Name string
	// Publication is the one that changes are captured from. The default is the
	// one named after the feed, or else Debezium's, or else any.
	Publication string
	// RefreshEvery is the worker's option of that name. Unless it is set, a rule
	// whose quads can change while no row does gets a warning.
	RefreshEvery time.Duration
}

// Check looks at the mapping, privileges, wal_level, the publication, replica
// identities and indexes, and tries some rows of each rule. It changes nothing, and returns the gravest findings first.
// An error means that it could not finish, and comes with the findings so far.
func Check(ctx context.Context, o CheckOptions) ([]Finding, error) {
	found, err := o.run(ctx)
	var findings []Finding
	for _, f := range slices.Concat(check.Problems(check.Error, o.Problems), check.Group(found)) {
		findings = append(findings, exportFinding(f))
	}
	return findings, err
}

func (o CheckOptions) run(ctx context.Context) (findings []check.Finding, err error) {
	if o.View.Mapping == nil && len(o.Problems) > 0 {
		return nil, nil
	}
	source, err := compiler.Open(ctx, compiler.View(o.View), 1)
	if err != nil {
		return nil, err
	}
	defer source.DB.Close()
	name := cmp.Or(o.Name, "quadfeed")
	source.Publications = replica.PublicationsOf(name, o.Publication)
	compiled, err := source.Compile(ctx)
	if problems, ok := errors.AsType[r2rml.Problems](err); ok {
		findings, err = check.Problems(check.Error, problems), nil
	}
	if compiled == nil {
		return findings, err
	}
	primary, err := replica.OpenPrimary(ctx, o.Primary, o.View.Database)
	if err != nil {
		return findings, err
	}
	defer primary.Close()
	in := check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: primary.Facts,
		Publication: cmp.Or(o.Publication, replica.SlotName(name)), Refreshes: o.RefreshEvery > 0}
	if in.Existing, err = compiled.Catalog.Publication(in.Publication); err != nil {
		return findings, err
	}
	if in.Large, err = check.FindLarge(ctx, source.DB, compiled.Plan); err != nil {
		return findings, err
	}
	findings = append(findings, check.Run(in)...)
	if slices.ContainsFunc(findings, func(f check.Finding) bool { return f.Severity == check.Error && f.Topic == check.Privileges }) {
		return findings, nil // Trying rows would only say the same again.
	}
	tried, err := check.TryRows(ctx, source.DB, compiled.Plan)
	return append(findings, tried...), err
}
