package pgserver

import "os/exec"

const canSignal = false

// owner is the account that the server runs as: on Windows, always our own.
type owner struct{}

func findOwner() (owner, error) { return owner{}, nil }

func (owner) borrowed() bool { return false }

func (owner) give(string) error { return nil }

func (owner) runAs(*exec.Cmd) {}
