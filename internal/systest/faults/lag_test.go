//go:build linux

package faults

import (
	"bytes"
	"io"
	"net"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// laggingCapture returns a URL for a primary, through which the replication stream comes late by the delay.
// Snapshots then show changes that have not been delivered, which is what the watermark is for.
func laggingCapture(t *testing.T, primaryURL string) (string, *atomic.Int64) {
	address, err := url.Parse(primaryURL)
	testenv.Must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	primary, delay := address.Host, &atomic.Int64{}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relayLate(client, primary, delay)
		}
	}()
	query := address.Query()
	query.Set("sslmode", "disable") // The first packet then says what the connection is for.
	address.Host, address.RawQuery = listener.Addr().String(), query.Encode()
	return address.String(), delay
}

func relayLate(client net.Conn, primary string, delay *atomic.Int64) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", primary)
	if err != nil {
		return
	}
	startup := make([]byte, 4096)
	n, _ := client.Read(startup)
	if !bytes.Contains(startup[:n], []byte("replication")) {
		delay = &atomic.Int64{}
	}
	go func() {
		_, _ = io.Copy(server, io.MultiReader(bytes.NewReader(startup[:n]), client))
		_ = server.Close()
	}()
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, 1<<14)
	go func() {
		defer close(chunks)
		for buffer := make([]byte, 64<<10); ; {
			n, err := server.Read(buffer)
			if chunks <- (chunk{bytes.Clone(buffer[:n]), time.Now().Add(time.Duration(delay.Load()))}); err != nil {
				return
			}
		}
	}()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		_, _ = client.Write(c.data) // If the client has gone, so will the server.
	}
}
