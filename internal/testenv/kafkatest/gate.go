package kafkatest

import (
	"encoding/binary"
	"io"
	"net"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Request is one of Kafka's, on its way to a node.
type Request struct {
	Key      kmsg.Key
	ClientID string
	// Rest is all that follows the client's ID.
	Rest []byte
}

// gate passes requests on to a node, and closes the connection at one that admit refuses. admit may block.
func gate(t testing.TB, addr, node string, admit func(Request) bool) {
	listener, err := net.Listen("tcp", addr)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go forward(client, node, admit)
		}
	}()
}

// forward ends when either side does. Why is no matter: the tests are there to break connections.
func forward(client net.Conn, node string, admit func(Request) bool) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", node)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	go func() { _, _ = io.Copy(client, server); _ = client.Close() }()
	for {
		frame := make([]byte, 4)
		if _, err := io.ReadFull(client, frame); err != nil {
			return
		}
		frame = append(frame, make([]byte, binary.BigEndian.Uint32(frame))...)
		if _, err := io.ReadFull(client, frame[4:]); err != nil {
			return
		}
		// After the size come the key, the version, a correlation ID, and the length of the client's ID.
		end := 14 + max(0, int(int16(binary.BigEndian.Uint16(frame[12:]))))
		if !admit(Request{kmsg.Key(binary.BigEndian.Uint16(frame[4:])), string(frame[14:end]), frame[end:]}) {
			return
		}
		if _, err := server.Write(frame); err != nil {
			return
		}
	}
}
