package main

import (
	"strings"
	"testing"
)

func TestSpreadMappings(t *testing.T) {
	for args, want := range map[string]string{
		"check -m glob.go main.go root.go --fixes":         "check -m glob.go --mapping main.go --mapping root.go --fixes",
		"check --mapping=glob.go main.go":                  "check --mapping=glob.go --mapping main.go",
		"check --mapping glob.go --config main.go root.go": "check --mapping glob.go --config main.go root.go",
		"check --mapping glob.go absent":                   "check --mapping glob.go absent",
	} {
		if got := strings.Join(spreadMappings(strings.Fields(args)), " "); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
