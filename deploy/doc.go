// Package deploy holds the parts of the compose stack, the Kubernetes manifests,
// the alert rules and the dashboard. Its only Go code is the tests of these, and
// of the built binary.
package deploy
