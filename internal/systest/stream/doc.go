// Package stream tests the guarantee on whole feeds that run inside the test's process.
package stream
