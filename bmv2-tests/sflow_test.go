package bmv2tests

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/netsampler/goflow2/v2/decoders/sflow"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/controlplane/agent"
	"github.com/headgate/headgate/dataplane/softswitch"
)

// sflowCollector is made of goflow2's decoder.
type sflowCollector struct {
	mu       sync.Mutex
	flows    []sflow.FlowSample
	counters map[uint32]sflow.IfCounters
}

func (c *sflowCollector) read(t *testing.T, conn net.Conn) {
	for sequence := uint32(1); ; sequence++ {
		b := make([]byte, 2000)
		n, err := conn.Read(b)
		if err != nil {
			return
		}
		var p sflow.Packet
		err = sflow.DecodeMessageVersion(bytes.NewBuffer(b[:n]), &p)
		if err != nil || n > 1400 || p.SequenceNumber < sequence || net.IP(p.AgentIP).String() != "10.255.0.1" {
			t.Errorf("datagram %d has %d bytes, and is %+v: %v", sequence, n, p, err)
		}
		c.mu.Lock()
		for _, s := range p.Samples {
			switch s := s.(type) {
			case sflow.FlowSample:
				c.flows = append(c.flows, s)
			case sflow.CounterSample:
				c.counters[s.Header.SourceIdValue], _ = s.Records[0].Data.(sflow.IfCounters)
			}
		}
		c.mu.Unlock()
	}
}

func (c *sflowCollector) await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	if !testbed.WaitFor(t, what, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return holds()
	}) {
		t.FailNow()
	}
}

// sampledSwitch runs an agent whose port 2 leads to familyV4.packet(1)'s destination.
func sampledSwitch(t *testing.T, rate int, more string) (testbed.Target, *sflowCollector) {
	t.Parallel()
	target, c := testbed.Start(t, softswitch.Config{}), &sflowCollector{counters: map[uint32]sflow.IfCounters{}}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	frame := familyV4.packet(1).arriving(1).Data
	config, err := agent.ParseConfig("agent.yaml", fmt.Appendf(nil, `asn: 65100
router-id: 10.255.0.1
listen: {bgp: off, api: off, http: off}
target: {address: %q}
sflow: {collectors: [%q], rate: %d, counter-interval: 50ms}
ports: [{id: 1, mac: %q}, {id: 2, mac: "02:00:00:00:01:02", speed: 400G}]
neighbors: [{address: %s, port: 2, mac: "02:00:00:00:02:02"}]
%s`, target.Address(), conn.LocalAddr(), rate, net.HardwareAddr(frame[:6]), net.IP(frame[30:34]), more))
	if err != nil {
		t.Fatal(err)
	}
	a, err := agent.New(config, agent.Options{})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	tasks.Go(func() { c.read(t, conn) })
	tasks.Go(func() {
		defer conn.Close()
		if err := a.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() { stop(); tasks.Wait() })
	c.await(t, "an idle switch's counters", func() bool { return a.Summary().Settled && len(c.counters) == 2 })
	return target, c
}

func TestSFlowHasEachSampleWithItsPortsAndTheCounters(t *testing.T) {
	target, c := sampledSwitch(t, 1, "")
	sent, lost := familyV4.packet(1).arriving(1), familyV6.packet(9).arriving(1)
	long := testbed.Frame{Port: 1, Data: append(bytes.Clone(sent.Data), make([]byte, 999)...)}
	target.Exchange(sent, lost, long)
	c.await(t, "three samples, and counters with them", func() bool { return len(c.flows) == 3 && c.counters[3].IfOutUcastPkts == 2 })
	c.mu.Lock()
	defer c.mu.Unlock()
	const portTwo, discarded = 3, 1<<30 | 256
	for i, want := range []struct {
		frame []byte
		out   uint32
	}{{sent.Data, portTwo}, {lost.Data, discarded}, {long.Data, portTwo}} {
		s := c.flows[i]
		h, _ := s.Records[0].Data.(sflow.SampledHeader)
		if s.Header.SampleSequenceNumber != uint32(i+1) || s.Input != 2 || s.Output != want.out || s.SamplingRate != 1 ||
			int(h.FrameLength) != len(want.frame)+4 || !bytes.Equal(h.HeaderData[:h.OriginalLength], want.frame[:min(128, len(want.frame))]) {
			t.Errorf("the sample of %x is %+v", want.frame, s)
		}
	}
	if got := c.counters[3]; got.IfSpeed != 400e9 || got.IfStatus != 3 || int(got.IfOutOctets) != len(sent.Data)+len(long.Data)+8 || got.IfInOctets != 0 {
		t.Errorf("port 2 has %+v", got)
	}
}

func TestSFlowSamplesAtItsRate(t *testing.T) {
	const n, rate = 2000, 10
	target, c := sampledSwitch(t, rate, "")
	target.Exchange(familyV4.packet(1).flows(1, n)...)
	c.await(t, "the counters", func() bool { return c.counters[2].IfInUcastPkts == n })
	c.await(t, "a sample for one frame in ten", func() bool { return followsWeights([]int{len(c.flows), n - len(c.flows)}, []int{1, rate - 1}, n) })
}

func TestSFlowAdmitsToSamplesThatTheMeterDrops(t *testing.T) {
	target, c := sampledSwitch(t, 1, "punt-rates: {sample: 20}")
	c.await(t, "a sample that counts drops", func() bool {
		target.Exchange(familyV4.packet(1).flows(1, 50)...)
		return len(c.flows) > 0 && c.flows[len(c.flows)-1].Drops > 0
	})
}
