package monitor

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// Site has the fields of processor.StatusPage, which converts to it.
type Site struct {
	Listener net.Listener
	Hosts    []string
	Version  string
}

// Serve returns a monitor, which it serves until stop is called if the site has a listener.
// Call it before the worker starts, so that a slow start passes its liveness probe.
func Serve(site Site, log *slog.Logger) (m *Monitor, stop func()) {
	m = New(site.Version)
	if site.Listener == nil {
		return m, func() {}
	}
	address, _ := site.Listener.Addr().(*net.TCPAddr)
	exposed := address != nil && !address.IP.IsLoopback()
	server := &http.Server{
		Handler:           m.Handler(Hosts{Names: site.Hosts, Any: exposed && len(site.Hosts) == 0}),
		ReadHeaderTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 128 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := server.Serve(site.Listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server has stopped", "cause", err)
		}
	}()
	return m, func() { _ = server.Close() } // It fails only if the listener is closed already.
}
