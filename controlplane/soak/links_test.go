//go:build linux

package soak_test

import (
	"fmt"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/headgate/headgate/internal/gnmitree"
)

// links is a switch's gNMI service for the state of its ports.
type links struct {
	gnmi.UnimplementedGNMIServer

	mu      sync.Mutex
	down    [ports + 1]bool
	changed chan struct{}
}

func (l *links) flip(port int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down[port] = !l.down[port]
	close(l.changed)
	l.changed = make(chan struct{})
}

func (l *links) now() (down [ports + 1]bool, changed <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.down, l.changed
}

func (l *links) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	for {
		down, changed := l.now()
		news := new(gnmi.Notification)
		for port := 1; port <= ports; port++ {
			at := gnmitree.At("interfaces/interface").Keyed("name", fmt.Sprint("eth", port)).Child("state").Child("oper-status")
			news.Update = append(news.Update, gnmitree.Put(at, []byte(map[bool]string{false: `"UP"`, true: `"DOWN"`}[down[port]])))
		}
		if err := stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: news}}); err != nil {
			return err
		}
		select {
		case <-changed:
		case <-stream.Context().Done():
			return nil
		}
	}
}
