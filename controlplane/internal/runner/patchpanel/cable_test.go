package patchpanel

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/internal/routing/bgp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A route on its way always shows, in the sender's status or on the cable.
func TestNothingIsOnItsWayUnseen(t *testing.T) {
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	var (
		jacks    [2]Jack
		configs  [2]bgp.Config
		speakers [2]*bgp.Speaker
		longest  atomic.Int64
		err      error
	)
	address := func(side int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(side + 1)}) }
	for side := range jacks {
		jacks[side] = Jack{New(), address(side), &Jitter{Longest: &longest}}
		configs[side] = bgp.Config{
			ASN: attr.ASN(65001 + side), RouterID: address(side),
			Peers: []bgp.Peer{{Address: address(1 - side), ASN: bgp.PeerAS(65002 - side), Passive: true}},
		}
		if speakers[side], err = bgp.New(configs[side], bgp.Options{Listener: jacks[side].Panel}); err != nil {
			t.Fatal(err)
		}
		running.Go(func() { _ = speakers[side].Run(ctx, bgp.Cold) })
	}
	cable, err := Connect(ctx, jacks)
	if err != nil {
		t.Fatal(err)
	}
	awaitQuiet := func() {
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			sender := speakers[0].Peers()[0]
			if _, idle := cable.Activity(); idle && sender.State == bgp.Established && !sender.Sending {
				return
			}
		}
		t.Fatal("the session never came to rest")
	}
	awaitQuiet()

	longest.Store(int64(50 * time.Millisecond))
	for i := range 50 {
		configs[0].Originate = append(configs[0].Originate, bgp.Originated{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i), 0, 0}), 16)})
	}
	stuck := &cable.ends[0].held.mu
	stuck.Lock()
	err = speakers[0].Reconfigure(configs[0])
	sending := speakers[0].Peers()[0].Sending
	if stuck.Unlock(); err != nil || !sending {
		t.Errorf("with its writer stuck, sending is %v: %v", sending, err)
	}
	awaitQuiet()
	if got := speakers[1].Peers()[0]; got.Received != 50 || got.UpdatesReceived < 50 {
		t.Errorf("at rest, %d of 50 prefixes have come, in %d UPDATEs", got.Received, got.UpdatesReceived)
	}
}
