package patchpanel

import (
	"context"
	"net"
)

// Serve hands the speaker the calls to a socket, under their own addresses. When
// ctx ends it closes the socket and cuts them, with no word to either end.
func (p *Panel) Serve(ctx context.Context, socket net.Listener) {
	context.AfterFunc(ctx, func() { socket.Close() })
	for {
		conn, err := socket.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		p.plug(ctx, conn)
	}
}
