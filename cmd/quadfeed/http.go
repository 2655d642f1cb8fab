package main

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
)

// httpFlags say where to serve the health checks, the metrics and the status page.
type httpFlags struct {
	address string
	hosts   []string
}

func (h *httpFlags) add(flags *pflag.FlagSet, when string) {
	flags.StringVar(&h.address, "http", "", "serve the status page, /metrics, /healthz and /readyz at this `address`"+when+"; a port alone means loopback")
	flags.StringSliceVar(&h.hosts, "http-host", nil, "host `name` under which the status page may be asked for, besides localhost (default none on loopback, else any)")
}

// listenAddress puts a port with no host on loopback: the page shows data, and asks for no password.
func listenAddress(given string) (string, error) {
	address := given
	if !strings.Contains(given, ":") {
		address = ":" + given
	}
	host, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return "", usage.Errorf("--http is %q: give a port, or a host and a port such as 0.0.0.0:8080", given)
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
}

// listen opens the port at once, so that one in use fails before anything starts. url is empty without --http.
func (h httpFlags) listen() (page processor.StatusPage, url string, err error) {
	if h.address == "" {
		return page, "", nil
	}
	address, err := listenAddress(h.address)
	if err != nil {
		return page, "", err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return page, "", fmt.Errorf("--http: %w", err)
	}
	return processor.StatusPage{Listener: listener, Hosts: h.hosts, Version: buildVersion()}, "http://" + listener.Addr().String() + "/", nil
}

// statusPage is listen, and logs where the page is.
func (a *app) statusPage(h httpFlags) (processor.StatusPage, error) {
	page, url, err := h.listen()
	if url != "" {
		a.log.Info("serving the status page and metrics", "url", url)
	}
	return page, err
}
