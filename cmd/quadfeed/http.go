package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/usage"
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

// site is the server behind --http. Without that flag it is nil, and its methods do nothing.
type site struct {
	url     string
	monitor *monitor.Monitor
	server  *http.Server
}

// serve starts before the worker, so that a port in use fails at once and a slow start passes its liveness probe.
func (a *app) serve(h httpFlags) (*site, error) {
	if h.address == "" {
		return nil, nil
	}
	address, err := listenAddress(h.address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	onLoopback := listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	s := &site{url: "http://" + listener.Addr().String() + "/", monitor: monitor.New(buildVersion())}
	s.server = &http.Server{
		Handler:           s.monitor.Handler(monitor.Hosts{Names: h.hosts, Any: !onLoopback && len(h.hosts) == 0}),
		ReadHeaderTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 128 << 10,
		ErrorLog: slog.NewLogLogger(a.log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := s.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.log.Error("the HTTP server has stopped", "cause", err)
		}
	}()
	return s, nil
}

func (s *site) announce(log *slog.Logger) {
	if s != nil {
		log.Info("serving the status page and metrics", "url", s.url)
	}
}

func (s *site) observer() topology.Observer {
	if s == nil {
		return nil
	}
	return s.monitor
}

func (s *site) watch(worker *topology.Worker) {
	if s != nil {
		s.monitor.Watch(worker)
	}
}

func (s *site) close() {
	if s != nil {
		_ = s.server.Close() // It fails only if the listener is closed already.
	}
}
