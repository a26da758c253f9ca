package linuxnet

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

// lay makes a link's cable. One that can be cut has a bridge in its middle,
// whose two sides go down. Were its own interface to go down, bmv2 would stop
// reading all its ports.
func (n *Network) lay(id topology.LinkID, cuttable bool) (err error) {
	ends := n.topology.Links[id].Ends
	if cuttable {
		err = n.layWithBridge(id)
	} else {
		err = namespace.Cable(n.end(ends[0].Node, ends[0].Port, ends[0].MAC), n.end(ends[1].Node, ends[1].Port, ends[1].MAC))
	}
	for side, e := range ends {
		if ipv4, ipv6 := n.topology.Links[id].Subnets(side); err == nil {
			err = n.plugged(e.Node, e.Port, ipv4, ipv6)
		}
	}
	return err
}

func sideName(id topology.LinkID, side int) string { return fmt.Sprintf("link%d-%d", id, side) }

func (n *Network) layWithBridge(id topology.LinkID) error {
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	bridge.Name = fmt.Sprint("link", id)
	if err := n.middle.LinkAdd(bridge); err != nil {
		return fmt.Errorf("making a bridge: %w", err)
	}
	for side, e := range n.topology.Links[id].Ends {
		if err := namespace.Cable(n.end(e.Node, e.Port, e.MAC), namespace.End{In: n.middle, Name: sideName(id, side)}); err != nil {
			return err
		}
		link, err := n.middle.LinkByName(sideName(id, side))
		if err == nil {
			err = n.middle.LinkSetMaster(link, bridge)
		}
		if err != nil {
			return err
		}
	}
	return n.middle.LinkSetUp(bridge)
}

// SetLink cuts or mends a cable that can be cut. Both ends see it by their carrier.
func (n *Network) SetLink(id topology.LinkID, up bool) error {
	if n.cut[id] == !up {
		return nil
	}
	n.cut[id] = !up
	return errors.Join(n.middle.SetUp(sideName(id, 0), up), n.middle.SetUp(sideName(id, 1), up))
}
