// Package lsdb works out a fabric's links and prefixes from what its devices
// tell a controller. It is pure.
package lsdb

import (
	"net/netip"
	"slices"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/controlplane/linkstate/internal/settings"
	"github.com/headgate/headgate/controlplane/linkstate/internal/spf"
	"github.com/headgate/headgate/internal/routematch"
)

// News is how an event bears on routes. A greater one is more pressing.
type News uint8

// The kinds of news.
const (
	Nothing News = iota
	// Gain is a session, link or prefix that has come or changed. Plain BGP or the old routes serve meanwhile.
	Gain
	// Loss is one that has gone, so that some injected routes may lead nowhere.
	Loss
)

// DB is one controller's knowledge.
type DB struct {
	fabric     *settings.Fabric
	controller int
	ignored    *routematch.Index[struct{}]
	devices    []device
	// links has every link that a beacon has ever crossed.
	links    [attr.NumFamilies]map[[2]settings.DeviceID]bool
	sessions uint64
}

type device struct {
	// session is 0 while there is none, and never repeats.
	session  uint64
	families attr.Families
	// heard is the beacons of neighbours, and leaked those of devices further off.
	heard, leaked map[attr.NLRI]beacon
	own           map[attr.NLRI]spf.Tags
	// receipt is the last that was sent, and awaited says that no neighbour has told of it.
	receipt [attr.NumFamilies]int
	awaited attr.Families
}

type beacon struct {
	of        settings.DeviceID
	bandwidth attr.Bandwidth
	nextHop   netip.Addr
	drained   bool
}

// New returns a database that knows of no session.
func New(fabric *settings.Fabric, controller int) *DB {
	db := &DB{fabric: fabric, controller: controller, ignored: routematch.SetOf(fabric.Ignore), devices: make([]device, len(fabric.Devices))}
	for f := range db.links {
		db.links[f] = map[[2]settings.DeviceID]bool{}
	}
	// A session must not depend on the routes that it carries.
	ignore := func(a netip.Addr) {
		db.ignored.Add(routematch.Exactly(netip.PrefixFrom(a, a.BitLen())), struct{}{})
	}
	for _, d := range fabric.Devices {
		ignore(d.Address)
	}
	for _, k := range fabric.Controllers {
		ignore(k.Address)
	}
	return db
}

// Up starts a device's session.
func (db *DB) Up(id settings.DeviceID, families attr.Families) {
	db.sessions++
	db.devices[id] = device{
		session: db.sessions, families: families, receipt: db.devices[id].receipt,
		heard: map[attr.NLRI]beacon{}, leaked: map[attr.NLRI]beacon{}, own: map[attr.NLRI]spf.Tags{},
	}
}

// Down ends it, and with it all that the device has told.
func (db *DB) Down(id settings.DeviceID) { db.devices[id] = device{receipt: db.devices[id].receipt} }

// Session identifies a device's session. It is 0 where there is none.
func (db *DB) Session(id settings.DeviceID) uint64 { return db.devices[id].session }

// Connected reports whether any device has a session.
func (db *DB) Connected() bool {
	return slices.ContainsFunc(db.devices, func(d device) bool { return d.session != 0 })
}

// Whole reports whether every device has a session, and every vertex has told of a neighbour.
func (db *DB) Whole() bool {
	return !slices.ContainsFunc(db.devices, func(d device) bool { return d.session == 0 }) &&
		!slices.ContainsFunc(db.fabric.Members, func(members []settings.DeviceID) bool {
			return !slices.ContainsFunc(members, func(id settings.DeviceID) bool { return len(db.devices[id].heard) > 0 })
		})
}

// Receive takes in a device's UPDATE. It also says whether that held an awaited receipt.
func (db *DB) Receive(id settings.DeviceID, u *attr.Update) (news News, confirmed bool) {
	d := &db.devices[id]
	for _, n := range u.Withdrawn {
		news = max(news, d.forget(n))
	}
	for i := range u.Announced {
		a := &u.Announced[i]
		for _, n := range a.NLRI {
			switch m, isMarker := db.fabric.Marker(n.Prefix); {
			case !isMarker:
				news = max(news, db.takePrefix(d, n, &a.Set))
			case m.Controller != db.controller:
			case m.Receipt == 0:
				news = max(news, db.takeBeacon(id, n, m.Device, &a.Set))
			default:
				confirmed = db.devices[m.Device].takeReceipt(n.Family(), m.Receipt) || confirmed
			}
		}
	}
	return news, confirmed
}

func (d *device) forget(n attr.NLRI) News {
	before := len(d.heard) + len(d.own)
	delete(d.heard, n)
	delete(d.leaked, n)
	if delete(d.own, n); len(d.heard)+len(d.own) < before {
		return Loss
	}
	return Nothing
}

// takePrefix keeps one that starts in the device's AS and is meant to leave it.
func (db *DB) takePrefix(d *device, n attr.NLRI, s *attr.Set) News {
	if s.Path != "" || s.Communities.Has(attr.NoExport) || s.Communities.Has(attr.NoExportSubconfed) || db.fabric.Beacons.Holds(n.Prefix) ||
		db.ignored.Find(routematch.Exactly(n.Prefix), func(struct{}) bool { return true }) {
		return d.forget(n)
	}
	tags := spf.Tags{Origin: s.Origin, Communities: s.Communities}
	// A drain shows in the links. On an injected route, it would let a plain one win.
	tags.Communities.DeleteFunc(func(c attr.Community) bool { return c == attr.GracefulShutdown })
	if old, known := d.own[n]; known && old == tags {
		return Nothing
	}
	d.own[n] = tags
	return Gain
}

func (db *DB) takeBeacon(id settings.DeviceID, n attr.NLRI, of settings.DeviceID, s *attr.Set) News {
	d, here, there := &db.devices[id], &db.fabric.Devices[id], &db.fabric.Devices[of]
	b := beacon{of, s.Bandwidth, s.NextHop, s.Communities.Has(attr.GracefulShutdown)}
	// A route reflector also tells of its clients' links.
	if here.ASN == there.ASN || s.OriginatorID != 0 || s.Path.Last() != there.ASN {
		return d.forget(n)
	}
	if s.Path.Count(there.ASN) != s.Path.Len() {
		news := d.forget(n)
		d.leaked[n] = b
		return news
	}
	delete(d.leaked, n)
	old, known := d.heard[n]
	d.heard[n], db.links[n.Family()][[2]settings.DeviceID{min(id, of), max(id, of)}] = b, true
	switch {
	case known && old == b:
		return Nothing
	case known && b.drained && !old.drained:
		return Loss
	}
	return Gain
}

func (d *device) takeReceipt(f attr.Family, receipt int) bool {
	awaited := d.awaited.Has(f) && d.receipt[f] == receipt
	if awaited {
		d.awaited.Remove(f)
	}
	return awaited
}

// Beacon returns the host route that stands for a device.
func (db *DB) Beacon(id settings.DeviceID, f attr.Family) netip.Prefix {
	return db.fabric.Beacons.Prefix(f, settings.Marker{Device: id, Controller: db.controller})
}

// NextReceipt returns a host route to inject after a device's routes, and the one that it replaces.
// A neighbour that tells of it shows that the device has dealt with all that came before.
func (db *DB) NextReceipt(id settings.DeviceID, f attr.Family) (next, last netip.Prefix) {
	d := &db.devices[id]
	prefix := func(receipt int) netip.Prefix {
		return db.fabric.Beacons.Prefix(f, settings.Marker{Device: id, Controller: db.controller, Receipt: receipt})
	}
	was := d.receipt[f]
	if was == 0 {
		was = settings.Receipts
	}
	d.receipt[f] = was%settings.Receipts + 1
	d.awaited.Add(f)
	return prefix(d.receipt[f]), prefix(was)
}

// Unconfirmed reports whether a device owes a receipt, and has a neighbour that could tell of it.
func (db *DB) Unconfirmed(id settings.DeviceID) bool {
	d := &db.devices[id]
	if d.awaited == 0 {
		return false
	}
	for n, b := range d.heard {
		if d.awaited.Has(n.Family()) && db.devices[b.of].families.Has(n.Family()) {
			return true
		}
	}
	return false
}
