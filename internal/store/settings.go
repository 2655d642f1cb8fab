// Package store keeps a graph store equal to the view: it writes changes, moves from cut to cut, keeps the bookmark,
// and compares a store with the published graph.
package store

import (
	"cmp"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// Defaults for Settings.
const (
	DefaultBatchQuads     = 5000
	DefaultRequestTimeout = 2 * time.Minute
)

// Settings has the fields of processor.Store, which converts to it.
type Settings struct {
	SPARQL, Patch string
	Query         string
	Upload        string

	User, Password string
	Digest         bool
	Token          string

	Graph      string
	SkolemBase string

	BatchQuads     int
	RequestTimeout time.Duration
	SkipRefused    bool
}

// Check says what is wrong with the settings of a store to write to, as a usage error. It makes no request.
func (s Settings) Check() error {
	switch {
	case (s.SPARQL == "") == (s.Patch == ""):
		return usage.Errorf("give either --sparql or --patch")
	case s.BatchQuads < 0 || s.RequestTimeout < 0:
		return usage.Errorf("--batch-quads and --request-timeout must be more than 0")
	}
	if _, err := s.endpoint(cmp.Or(s.SPARQL, s.Patch)); err != nil {
		return usage.Wrap(err)
	}
	if _, err := s.endpoint(cmp.Or(s.Upload, s.SPARQL, s.Patch)); err != nil {
		return usage.Errorf("--upload: %v", err)
	}
	if s.Query == "" {
		return nil
	}
	return s.CheckQuery()
}

// CheckQuery is Check for a store that is only read.
func (s Settings) CheckQuery() error {
	if _, err := s.endpoint(s.Query); err != nil {
		return usage.Wrap(err)
	}
	return nil
}

// terms are those in which the store is written.
func (s Settings) terms() Terms {
	if s.Patch != "" {
		return Terms{s.Graph, s.SkolemBase}
	}
	return Terms{s.Graph, cmp.Or(s.SkolemBase, changeset.DefaultSkolemBase)}
}
