package reconcile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// switchingTables is the part of the pipeline that is for more than plain routed ports.
type switchingTables struct {
	attachments, interfaces, reportingPorts, bundlePorts, sources, macs                   object
	attach, setInterface, report, toPort, known, bridgeToPort, bridgeToBundle, setNextHop object
	aclTables
}

func findSwitching(c *p4rt.Catalog) switchingTables {
	f := &finder{Catalog: c}
	port, vlan, link, mac, tagged := part{"port", 9}, part{"vlan", 12}, part{"link", 15}, part{"mac", 48}, part{"tagged", 1}
	t := switchingTables{
		attachments:    f.table("attachments", port, part{"tag", 12}),
		interfaces:     f.table("interfaces", port, vlan),
		reportingPorts: f.table("reporting_ports", port),
		bundlePorts:    f.table("bundle_ports", link, part{"bucket", 6}),
		sources:        f.table("bridge_sources", vlan, mac, link),
		macs:           f.table("bridge_macs", vlan, mac),
		attach:         f.action("attach", mac, part{"seed", 32}, part{"acl", 32}, vlan, link, part{"blocked", 1}),
		setInterface:   f.action("set_interface", mac, part{"mtu", 16}),
		report:         f.action("report_unreachable"),
		toPort:         f.action("to_port", port),
		known:          f.action("known"),
		bridgeToPort:   f.action("bridge_to_port", link, tagged, port),
		bridgeToBundle: f.action("bridge_to_bundle", link, tagged),
		setNextHop:     f.action("set_vlan_next_hop", port, mac, part{"label", 20}, vlan),
		aclTables:      findACLs(f),
	}
	if f.err() != nil {
		return switchingTables{}
	}
	return t
}

// Switches says that the pipeline has all of [fib.Switching].
func (s *Schema) Switches() bool { return s.switching.attachments.id != 0 }

// splitPort spells a port as the pipeline has it, where that of a bridge is the one that drops.
func splitPort(p fib.Port) (port, vlan []byte) {
	front, v := p.Split()
	if p.IsBridge() {
		front = fib.DropPort
	}
	return number(front), number(v)
}

func joinPort(port, vlan []byte) fib.Port {
	front, v := fib.Port(p4rt.Uint(port)), fib.VLAN(p4rt.Uint(vlan))
	if front == fib.DropPort && v != 0 {
		return fib.Bridge(v)
	}
	return front.Tagged(v)
}

// linkID leaves 0 for none.
func linkID(link fib.Port) uint32 { return uint32(link) + 1 }

func inVLAN(port fib.Port, v fib.VLAN, tagged bool) fib.Port {
	if tagged {
		return port.Tagged(v)
	}
	return port
}

// setSwitching calls admit, which writes the plain ports, when those that are no longer plain
// are ready and before those that now are lose their entries. So no port is ever without both.
func (o own) setSwitching(ctx context.Context, from tableReader, s Setup, note func(string) func(error), admit func() error) error {
	if !o.Switches() {
		if len(s.VLANs)+len(s.ACLs) > 0 || s.LinkProtocols || slices.ContainsFunc(s.Interfaces, func(i fib.Interface) bool { return i.Port > fib.MaxPort }) {
			note("VLANs, ACLs, LACP and LLDP")(errors.New("its pipeline is older than they are; install the new one with --update-pipeline"))
		}
		return admit()
	}
	t, attached := &o.switching, o.attachments(s)
	err := errors.Join(
		o.match(from, t.interfaces, o.interfaces(s), all, note("an interface's MTU or source address")),
		o.match(from, t.bundlePorts, o.bundlePorts(s), all, note("a bundle's member")),
		o.match(from, t.reportingPorts, o.reportingPorts(s), all, dispensable(note("a port's unreachables"))),
		o.setFlooding(ctx, from, s, note("a VLAN's multicast group")),
	)
	if err != nil {
		return err
	}
	// An ACL that the switch does not hold whole must not come into force.
	if whole, err := o.writeRules(ctx, from, s, note("an ACL's rule")); err != nil || !whole {
		return err
	}
	wanted := map[string]bool{}
	for _, e := range attached {
		wanted[spellKey(e)] = true
	}
	for _, step := range []func() error{
		func() error {
			return o.match(from, t.attachments, attached, func(e *p4rt.TableEntry) bool { return wanted[spellKey(e)] }, note("a port's VLAN or ACL"))
		},
		func() error { return o.match(from, t.cpuACLs, o.localACLs(s), all, note("the CPU's ACL")) },
		admit,
		func() error { return o.match(from, t.attachments, attached, all, note("a port's VLAN or ACL")) },
	} {
		if err := cmp.Or(step(), o.finish(ctx)); err != nil {
			return err
		}
	}
	return nil
}

func (o own) attachments(s Setup) (entries []*p4rt.TableEntry) {
	t, acls := &o.switching, aclsByPort(s.ACLs)
	add := func(at fib.Port, mac fib.MAC, vlan fib.VLAN, link uint32, blocked bool) {
		port, tag := splitPort(at)
		entries = append(entries, t.attachments.entry(direct(t.attach.call(macBytes(mac), number(s.HashSeed), number(acls[at]), number(vlan), number(link), flag(blocked))), port, tag))
	}
	for _, i := range s.Interfaces {
		if i.Port > fib.MaxPort || acls[i.Port] != 0 {
			add(i.Port, i.MAC, 0, 0, false)
		}
	}
	for _, v := range s.VLANs {
		for _, l := range v.Links {
			for _, port := range l.Ports {
				add(inVLAN(port, v.ID, l.Tagged), v.MAC, v.ID, linkID(l.Link), !slices.Contains(l.Active, port))
			}
		}
	}
	return entries
}

func (o own) interfaces(s Setup) (entries []*p4rt.TableEntry) {
	all := slices.Clone(s.Interfaces)
	for _, v := range s.VLANs {
		all = append(all, fib.Interface{Port: fib.Bridge(v.ID), MAC: v.MAC})
	}
	for _, i := range all {
		if port, vlan := splitPort(i.Port); i.Port > fib.MaxPort || s.MTUs[i.Port] != 0 {
			entries = append(entries, o.switching.interfaces.entry(direct(o.switching.setInterface.call(macBytes(i.MAC), number(s.MTUs[i.Port]))), port, vlan))
		}
	}
	return entries
}

func (o own) reportingPorts(s Setup) (entries []*p4rt.TableEntry) {
	for _, port := range s.FrontPorts() {
		if s.Unreachables {
			entries = append(entries, o.switching.reportingPorts.entry(direct(o.switching.report.call()), number(port)))
		}
	}
	return entries
}

// bundlePorts moves only the buckets of the members that are not active.
func (o own) bundlePorts(s Setup) (entries []*p4rt.TableEntry) {
	const buckets = 64
	done := map[fib.Port]bool{}
	for _, v := range s.VLANs {
		for _, l := range v.Links {
			if l.Link <= fib.MaxPort || len(l.Active) == 0 || done[l.Link] {
				continue
			}
			done[l.Link] = true
			for bucket, moved := 0, 0; bucket < buckets; bucket++ {
				port := l.Ports[bucket%len(l.Ports)]
				if !slices.Contains(l.Active, port) {
					port, moved = l.Active[moved%len(l.Active)], moved+1
				}
				entries = append(entries, o.switching.bundlePorts.entry(direct(o.switching.toPort.call(number(port))), number(linkID(l.Link)), number(uint8(bucket))))
			}
		}
	}
	return entries
}

// setFlooding leaves alone the multicast groups that were never a VLAN's, which may be another controller's.
func (o own) setFlooding(ctx context.Context, from tableReader, s Setup, then func(error)) error {
	wanted := map[uint32][]*p4rt.Replica{}
	ours := map[uint32]bool{}
	for _, v := range s.VLANs {
		var replicas []*p4rt.Replica
		for _, l := range v.Links {
			if len(l.Active) > 0 {
				replicas = append(replicas, p4rt.ReplicaTo(uint32(l.Active[int(v.ID)%len(l.Active)]), linkID(l.Link)<<1|uint32(flag(l.Tagged)[0])))
			}
		}
		wanted[uint32(v.ID)], ours[uint32(v.ID)] = replicas, true
	}
	err := from(o.switching.interfaces, func(e *p4rt.TableEntry) {
		if vlan := o.switching.interfaces.field(e, 1); joinPort(o.switching.interfaces.field(e, 0), vlan).IsBridge() {
			ours[uint32(p4rt.Uint(vlan))] = true
		}
	})
	if err != nil || len(ours) == 0 {
		return err
	}
	held := map[uint32][]*p4rt.Replica{}
	err = o.target.Read(ctx, []*p4rt.Entity{p4rt.Replicating(new(p4rt.MulticastGroupEntry))}, func(e *p4rt.Entity) {
		g := e.GetPacketReplicationEngineEntry().GetMulticastGroupEntry()
		held[g.GetMulticastGroupId()] = g.GetReplicas()
	})
	for _, id := range slices.Sorted(maps.Keys(ours)) {
		group := p4rt.Replicating(&p4rt.MulticastGroupEntry{MulticastGroupId: id, Replicas: wanted[id]})
		_, isWanted := wanted[id]
		switch found, isHeld := held[id]; {
		case isHeld && !isWanted:
			o.add(p4rt.Update_DELETE, group, then)
		case isWanted && !isHeld:
			o.add(p4rt.Update_INSERT, group, then)
		case !slices.Equal(spellReplicas(found), spellReplicas(wanted[id])):
			o.add(p4rt.Update_MODIFY, group, then)
		}
	}
	return err
}

func spellReplicas(replicas []*p4rt.Replica) (spelt []uint64) {
	for _, r := range replicas {
		spelt = append(spelt, r.To()<<32|uint64(r.GetInstance()))
	}
	slices.Sort(spelt)
	return spelt
}
