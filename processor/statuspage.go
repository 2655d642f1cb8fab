package processor

import "net"

// StatusPage says where to serve the status page, /metrics, /healthz and /readyz. The zero StatusPage serves nothing.
type StatusPage struct {
	// Listener is closed when the call that serves it returns. The page shows data, and asks for no password.
	Listener net.Listener
	// Hosts are the names under which the page may be asked for, besides localhost and IP addresses.
	// The default is none on loopback, and any elsewhere.
	Hosts []string
	// Version is shown on the page and in a metric.
	Version string
}
