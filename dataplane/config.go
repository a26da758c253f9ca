package dataplane

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/reconcile"
	"github.com/headgate/headgate/dataplane/internal/session"
)

// Config says which switch a [Plane] drives, and how.
type Config struct {
	// Address is the host and port of the P4Runtime server.
	Address  string
	DeviceID uint64
	// ElectionID ranks this client among the target's clients. 0 means 1.
	ElectionID uint64
	// TakeOverAfter, unless 0, has a backup become the primary once the target has had none for so long.
	// [Plane.Run] then ends with an error if another client takes over from this one.
	TakeOverAfter time.Duration
	// TLS is nil for a connection in the clear.
	TLS     *tls.Config
	Profile fib.Profile
	// Pipeline is set on a target that has none. Where it is nil, a v1model
	// target gets the built-in one, and any other is waited for until it has one.
	Pipeline *Pipeline
	// ReplacePipeline allows wiping a switch whose pipeline is not compatible.
	ReplacePipeline bool
	// UpdatePipeline installs ours, once, in place of another that is compatible. Where the
	// target cannot keep its tables over that, it takes ReplacePipeline too.
	UpdatePipeline bool

	Budget fib.Budget
	// Quotas bounds the number of routes of each owner that it names.
	Quotas     map[fib.Owner]int
	Interfaces []fib.Interface
	// DSCPTables names the table that packets with a DSCP are looked up in first.
	DSCPTables map[uint8]fib.Table
	// HashSeed should differ between switches, so that they split flows independently.
	HashSeed uint32
	// PuntRates bounds the packets a second that reach the CPU for each reason. One that is absent has 2,000.
	PuntRates map[fib.PuntReason]int
	// BFDPuntRate is the same for BFD, which is punted as local and metered apart. 0 means 2,000.
	BFDPuntRate int
	// CPUQueue is the name or number of the queue that the traps of PINS use. Empty means 0x1.
	CPUQueue string

	// AuditInterval is how often the switch is read back and repaired. 0 means five minutes.
	AuditInterval time.Duration
	// TrafficInterval is how often the class counters are read. 0 means five seconds.
	TrafficInterval time.Duration
	// Logger is nil for silence.
	Logger *slog.Logger
	// OnWrite, if set, is called after each Write, and must not block.
	OnWrite func(updates, refused int, took time.Duration)
}

const (
	defaultAuditInterval   = 5 * time.Minute
	defaultTrafficInterval = 5 * time.Second
)

func (c *Config) validate() error {
	if c.Address == "" {
		return errors.New("the target has no address")
	}
	if c.AuditInterval < 0 || c.TrafficInterval < 0 {
		return errors.New("the audit and traffic intervals cannot be negative")
	}
	if c.TakeOverAfter < 0 {
		return errors.New("the time before a backup takes over cannot be negative")
	}
	if c.Profile.Platform == fib.PINS && (len(c.DSCPTables) > 0 || c.Profile.Classes || c.Profile.Form != fib.OneShot) {
		return errors.New("SONiC PINS has only one-shot groups, and no classes or DSCP tables")
	}
	if c.Profile.Platform == fib.Mapped && (len(c.DSCPTables) > 0 || c.Profile.Classes) {
		return errors.New("a mapped target has no classes or DSCP tables")
	}
	if c.UpdatePipeline && c.ownPipeline() == nil {
		return fmt.Errorf("there is no pipeline to update to: none is built in for the profile %s, and none is named", c.Profile.Name)
	}
	if c.Pipeline != nil {
		if err := c.Pipeline.Check(c.Profile); err != nil {
			return err
		}
	}
	for dscp := range c.DSCPTables {
		if dscp > 63 {
			return fmt.Errorf("%d is not a DSCP; they run from 0 to 63", dscp)
		}
	}
	for reason, rate := range c.PuntRates {
		if reason > fib.PuntUnreachable || rate < 1 {
			return fmt.Errorf("punt reason %d cannot have a rate of %d", reason, rate)
		}
	}
	if c.BFDPuntRate < 0 {
		return fmt.Errorf("BFD cannot have a punt rate of %d", c.BFDPuntRate)
	}
	return errors.Join(c.Profile.CheckBudget(c.Budget), validateInterfaces(c.Interfaces))
}

func (c *Config) session() session.Config {
	return session.Config{Address: c.Address, DeviceID: c.DeviceID, ElectionID: c.ElectionID, TLS: c.TLS, Role: reconcile.Role(c.Profile.Platform)}
}

func (c *Config) setup() reconcile.Setup {
	return reconcile.Setup{
		Interfaces: slices.Clone(c.Interfaces), HashSeed: c.HashSeed, CPUQueue: c.CPUQueue,
		DSCPTables: maps.Clone(c.DSCPTables), PuntRates: maps.Clone(c.PuntRates), BFDRate: c.BFDPuntRate,
	}
}

func validateInterfaces(interfaces []fib.Interface) error {
	seen := map[fib.Port]bool{}
	for _, i := range interfaces {
		if !i.Port.CanSend() || i.Port.IsBridge() {
			return fmt.Errorf("port %d is above the last port, %d", i.Port, fib.MaxPort)
		}
		if seen[i.Port] {
			return fmt.Errorf("port %d is given twice", i.Port)
		}
		seen[i.Port] = true
	}
	return nil
}
