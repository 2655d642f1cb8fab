// Package faults tests the built command as real processes on real Kafka: under
// faults, at size, and over secured connections.
package faults
