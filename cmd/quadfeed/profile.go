package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/pprof"
)

// startProfile begins a CPU profile if one is asked for. Calling stop completes the file.
func (a *app) startProfile() (stop func() error, err error) {
	if a.cpuProfile == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(a.cpuProfile)
	if err != nil {
		return nil, fmt.Errorf("--cpu-profile: %w", err)
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		pprof.StopCPUProfile()
		return file.Close()
	}, nil
}
