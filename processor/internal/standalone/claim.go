package standalone

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net/url"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/processor/internal/statedir"
)

func openDir(path string, log *slog.Logger) (*statedir.Dir, error) {
	dir, err := statedir.Open(path, log)
	switch {
	case errors.Is(err, ledger.ErrInUse):
		return nil, fmt.Errorf("%w: stop the other sync, or give this one its own --name", err)
	case errors.Is(err, ledger.ErrUnreadable):
		return nil, damaged(path, err)
	}
	return dir, err
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%w. Check the disk, and start again. If that fails too, delete %s and run once with --adopt", cause, path)
}

// target tells one place for the changesets from another. It holds no password.
func (s *Sync) target() string {
	if s.Follow.Receiver != nil {
		return ""
	}
	settings := s.Follow.Settings
	endpoint, _ := url.Parse(cmp.Or(settings.SPARQL, settings.Patch)) // It has been checked.
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", endpoint.Host, endpoint.Path, settings.Graph, settings.SkolemBase))
	return hex.EncodeToString(digest[:8])
}

// claim makes sure that the state directory, the slot and the store belong together.
// The directory is claimed before the slot is made, so a slot with no directory has lost it.
func (s *Sync) claim(ctx context.Context) error {
	const adopt = "run once with --adopt and --sparql-query, which sends the store only the difference"
	stored, err := s.dir.Identity()
	if err != nil {
		return err
	}
	mine := statedir.Identity{Name: s.Name, Slot: s.Slot, Publication: s.Publication, Target: s.target(), Adopting: s.Follow.Adopt}
	switch {
	case stored == statedir.Identity{}:
		if s.Follow.Adopt || s.Temporary {
			break
		}
		if exists, err := pgoutput.SlotExists(ctx, s.PrimaryURL, s.Slot); err != nil {
			return err
		} else if exists {
			return fmt.Errorf("slot %s exists, but %s holds no state. If the slot is another feed's, give this one its own --name. "+
				"If the state is elsewhere, give --state-dir. If it is lost, %s; or start afresh after sync --drop", s.Slot, s.StateDir, adopt)
		}
	case stored.Name != mine.Name || stored.Slot != mine.Slot || stored.Publication != mine.Publication:
		return fmt.Errorf("%s belongs to feed %s, with slot %s and publication %s: give those, or another --state-dir", s.StateDir, stored.Name, stored.Slot, stored.Publication)
	case s.Follow.Adopt:
	case stored.Adopting:
		return errors.New("the last run ended before it had adopted the store: give --adopt again")
	case stored.Target != mine.Target:
		if progress, err := s.dir.Progress(ctx); err != nil {
			return err
		} else if progress.Accepted != nil {
			return fmt.Errorf("feed %s has sent its changesets elsewhere so far, or with another --target-graph or --skolem-base. "+
				"To move it to this store, %s. For a second feed, give another --name", s.Name, adopt)
		}
	}
	return s.dir.SetIdentity(mine)
}

// Drop removes a feed's slot, the publication that it made, and its state. Those that the state directory names come first.
func Drop(ctx context.Context, config pgoutput.Config, stateDir string) error {
	dir, err := openDir(stateDir, config.Log)
	if err == nil {
		var stored statedir.Identity
		if stored, err = dir.Identity(); err == nil {
			config.Slot, config.Publication = cmp.Or(stored.Slot, config.Slot), cmp.Or(stored.Publication, config.Publication)
			// The directory stays locked meanwhile, so that no sync starts on it.
			err = pgoutput.Drop(ctx, config)
		}
		err = errors.Join(err, dir.Close())
	} else if errors.Is(err, ledger.ErrUnreadable) {
		err = pgoutput.Drop(ctx, config)
	}
	if err != nil {
		return err
	}
	return statedir.Remove(stateDir)
}
