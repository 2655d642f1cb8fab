package suggest

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	columns := []string{"id", "name", "Name", "artist_credit", "artist", "année", "unit_cost"}
	for name, want := range map[string]string{
		"nmae": "name", "Nmae": "Name", "ID": "id", "di": "id", "artists": "artist",
		"artistCredit": "artist_credit", "annee": "année", "`unit cost`": "unit_cost", "t.name": "name",
		"x": "", "up": "", "country": "", "": "", strings.Repeat("name", 1000): "",
	} {
		if got := Nearest(name, columns); got != want {
			t.Errorf("Nearest(%.20q) = %q, want %q", name, got, want)
		}
	}
	if got := Nearest("name", nil); got != "" {
		t.Errorf("with no candidates, got %q", got)
	}
}
