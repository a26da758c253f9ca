// Package softswitch is a P4 switch in software: a P4Runtime server that runs
// the JSON that p4c compiles for bmv2. It covers most of v1model, and refuses
// the rest by name.
//
// Unlike bmv2 it enforces its capacities, so it shows what a controller would
// do to a real chip. Ports are in memory unless attached to a Linux interface.
package softswitch

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch/internal/engine"
	"github.com/headgate/headgate/dataplane/softswitch/internal/mimic"
	"github.com/headgate/headgate/dataplane/softswitch/internal/server"
	"github.com/headgate/headgate/dataplane/softswitch/internal/store"
	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/p4rt"
)

const (
	defaultCPUPort = 510
	nextHopGroups  = "group_selector"
	largestRequest = 4 << 20
	// A chip's binary with its context can be far above that.
	largestTofinoConfig = 256 << 20
)

// Config describes a switch. Its zero value is device 1, as large as the P4Info says.
type Config struct {
	// DeviceID is the P4Runtime device id. 0 stands for 1.
	DeviceID uint64
	// CPUPort is the port of packet-in and packet-out. 0 stands for 510, which Headgate's pipeline uses.
	CPUPort fib.Port
	// TLS, if set, secures the P4Runtime service.
	TLS *tls.Config

	// Groups is how many groups and one-shot sets each action selector holds.
	// This capacity and the next three count only where they are above 0 and
	// below the P4Info's, and a client finds them only by being refused.
	Groups int
	// Members bounds the sum of all weights in each selector, and its number of members.
	Members int
	// GroupSize bounds the sum of the weights in one group.
	GroupSize int
	// Tables bounds the entries of each table that it names, by alias or in full.
	Tables map[string]int

	// Like makes the switch answer as Stratum on [fib.Tofino] or as SONiC [fib.PINS]
	// does, to a client that sets that target's P4Info. It still forwards packets.
	Like fib.Platform
	// Without lists what a switch like PINS has not been set up with.
	Without []Setting
	// ReorderSeed, unless it is 0, makes the switch apply each batch in an order drawn from it.
	ReorderSeed uint64
	// StepwiseGroups makes a change to a group a series of steps that packets
	// can see: slots go one by one, and then new ones come.
	StepwiseGroups bool
	// AfterStep is called after each update that is applied, and between the
	// steps of one. The tables stand still until it returns. It may call
	// [Switch.Inject] and [Switch.Usage] and read over P4Runtime, but not write.
	AfterStep func()
	// OnPacketOut is called with each frame that a packet-out sends to an in-memory port.
	OnPacketOut func(Frame)
	// Logger is told of what a real switch would take now and fail on later. Nil is for silence.
	Logger *slog.Logger
}

// Setting is something that a switch with PINS needs of its operator.
type Setting string

// The settings. The first two are options of SONiC's P4Runtime server.
const (
	UsePortIDs   Setting = "use_port_ids"
	UseGenetlink Setting = "use_genetlink"
	NodeID       Setting = "node-id"
	CPUQueues    Setting = "cpu-queues"
)

func (c Config) lacks(s Setting) bool { return slices.Contains(c.Without, s) }

// Switch is a P4Runtime target. Its methods are safe for concurrent use.
type Switch struct {
	config  Config
	service *server.Server
	rpc     *grpc.Server

	mu     sync.Mutex // for changing ports
	closed bool
	ports  atomic.Pointer[ports]
}

// New returns a switch with no pipeline, which drops every frame until a client sets one.
func New(config Config) (*Switch, error) {
	config.DeviceID = cmp.Or(config.DeviceID, 1)
	config.CPUPort = cmp.Or(config.CPUPort, defaultCPUPort)
	if err := config.validate(); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Switch{config: config}
	s.ports.Store(&ports{outdated: make(chan struct{})})

	s.config.Tables, s.config.Without = maps.Clone(config.Tables), slices.Clone(config.Without)
	if config.lacks(NodeID) {
		config.DeviceID = 0
	}
	s.service = server.New(server.Config{
		DeviceID: config.DeviceID, Load: s.load, ReorderSeed: config.ReorderSeed,
		SetOnce: config.Like == fib.PINS, NoReconcile: config.Like == fib.Tofino,
		// AfterStep may read in the midst of a Write.
		ReadsHoldWrites: config.Like != fib.V1Model && config.AfterStep == nil,
		AfterUpdate:     config.AfterStep, PacketOut: s.packetOut,
	})

	largest := largestRequest
	if config.Like == fib.Tofino {
		largest = largestTofinoConfig
	}
	s.rpc = grpc.NewServer(append(access.RPCOptions(config.TLS, largest),
		// A client that vanished must not keep its election id for long.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 10 * time.Second, Timeout: 20 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)...)
	p4rt.RegisterP4RuntimeServer(s.rpc, s.service)
	if config.Like == fib.Tofino {
		gnmi.RegisterGNMIServer(s.rpc, chassis{Switch: s})
	}
	return s, nil
}

func (s *Switch) load(pipeline *p4rt.ForwardingPipelineConfig) (server.Tables, error) {
	c := s.config
	options := store.Options{Groups: c.Groups, Members: c.Members, GroupSize: c.GroupSize, Tables: c.Tables}
	if c.StepwiseGroups {
		if options.BetweenSteps = c.AfterStep; c.AfterStep == nil {
			options.BetweenSteps = func() {}
		}
	}
	switch c.Like {
	case fib.Tofino:
		if field := mimic.StrangeToStratum(pipeline.GetP4Info()); field != "" {
			c.Logger.Warn("Stratum would not load this pipeline again after a restart, since it does not know a field of the P4Info", "field", field)
		}
		return mimic.NewTofino(pipeline, options)
	case fib.PINS:
		return mimic.NewPINS(pipeline, options, mimic.Site{
			CPUPort: uint32(c.CPUPort), Down: func(port uint32) bool { return s.ports.Load().down[port] },
			NoPortIDs: c.lacks(UsePortIDs), NoGenetlink: c.lacks(UseGenetlink), NoCPUQueues: c.lacks(CPUQueues),
		})
	default:
		return mimic.NewPlain(pipeline, options)
	}
}

func (c Config) validate() error {
	if c.Like > fib.PINS {
		return fmt.Errorf("there is no platform %d", c.Like)
	}
	for _, setting := range c.Without {
		if c.Like != fib.PINS {
			return fmt.Errorf("only a switch like PINS can be without %q", setting)
		}
		if all := []Setting{UsePortIDs, UseGenetlink, NodeID, CPUQueues}; !slices.Contains(all, setting) {
			return fmt.Errorf("PINS has no setting %q to be without; it has %v", setting, all)
		}
	}
	if c.CPUPort >= engine.DropPort {
		return fmt.Errorf("the CPU port is %d; ports end at %d", c.CPUPort, engine.DropPort-1)
	}
	capacities := map[string]int{"groups": c.Groups, "members": c.Members, "a group": c.GroupSize}
	for name, size := range c.Tables {
		capacities["table "+name] = size
	}
	for name, size := range capacities {
		if size < 0 {
			return fmt.Errorf("the capacity of %s is %d; it cannot be negative", name, size)
		}
	}
	return nil
}

// Serve answers P4Runtime on listener, and returns nil once the switch is closed.
func (s *Switch) Serve(listener net.Listener) error {
	if err := s.rpc.Serve(access.Limit(listener, slog.Default())); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Close closes the switch's listeners, connections and interfaces.
func (s *Switch) Close() {
	s.rpc.Stop()
	s.detachAll()
}

// Usage is what the switch itself has counted.
type Usage struct {
	// Groups counts the groups and one-shot sets of the next-hop selector,
	// group_selector or that of PINS, and Members the sum of their weights.
	Groups, Members int
	// PeakGroups and PeakMembers are the most at any instant since the pipeline was set.
	PeakGroups, PeakMembers int
	// Updates counts those that the switch was asked for since it was made, and Refused those that failed.
	Updates, Refused uint64
}

// Usage returns the present figures.
func (s *Switch) Usage() Usage {
	var u store.Usage
	if state := s.service.Forwarding(); state != nil {
		u = state.Usage(nextHopGroups)
	}
	return Usage{
		Groups: u.Groups, Members: u.Members, PeakGroups: u.PeakGroups, PeakMembers: u.PeakMembers,
		Updates: s.service.Updates.Load(), Refused: s.service.Refused.Load(),
	}
}
