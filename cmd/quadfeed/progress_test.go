package main

import (
	"strings"
	"testing"
)

func TestTheLoadLineMakesWayForLogs(t *testing.T) {
	var terminal strings.Builder
	line := &loadLine{terminal: &terminal}
	line.set("1/2")
	if _, err := line.Write([]byte("log\n")); err != nil {
		t.Fatal(err)
	}
	line.set("")
	if got, want := terminal.String(), "\r\r1/2"+"\r   \r"+"log\n"+"\r\r1/2"+"\r   \r"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
