// Package bench measures quadfeed beside what it has to keep up with, on real
// PostgreSQL, Kafka and Debezium. scripts/bench.sh runs it, on Linux.
//
// The measures are one Go benchmark, so that go test leaves them alone. A step
// (see steps) notes figures under names, and a row of the table (see ratios and
// reports) says which of them to show. A new measure is a step and a row.
package bench

import (
	_ "embed"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
)

var (
	//go:embed music.sql
	generateSQL string
	//go:embed changes.sql
	changesSQL string
)

// Music describes a generated MusicBrainz database.
type Music struct {
	// Quads is the size of its view, to within 2%. It must be at least MinQuads.
	Quads int
	Seed  int
}

// MinQuads is the size of the smallest view that can be generated.
const MinQuads = 10_000

// ColdTracks is the number of tracks of the artist "cold".
const ColdTracks = 10

// HotTracks returns the number of tracks of the artist "hot": 100,000 where there is room for them.
func (m Music) HotTracks() int { return min(100_000, m.Quads/10) }

// SQL returns a script that makes and fills the tables, and defines the
// procedure bench.change. It needs a superuser.
func (m Music) SQL() string {
	const (
		tags = 200
		// The mean for an album with its tracks, recordings, credit and share of the artists.
		quadsPerAlbum    = 96.3
		quadsPerHotTrack = 4.03
		fixedQuads       = 2*tags + 4*ColdTracks + 20
	)
	albums := int((float64(m.Quads-fixedQuads) - quadsPerHotTrack*float64(m.HotTracks())) / quadsPerAlbum)
	script := musicbrainz.Schema + "CREATE SCHEMA bench;\n"
	for name, value := range map[string]int{"seed": m.Seed, "albums": albums, "artists": albums / 2, "tags": tags,
		"hot_tracks": m.HotTracks(), "cold_tracks": ColdTracks} {
		script += fmt.Sprintf("CREATE FUNCTION bench.%s() RETURNS int IMMUTABLE RETURN %d;\n", name, value)
	}
	return script + generateSQL + changesSQL
}
