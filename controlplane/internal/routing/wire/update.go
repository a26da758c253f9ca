package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// Decoder reads the UPDATEs of one session.
type Decoder struct {
	// Families is those negotiated. Prefixes of others are ignored.
	Families attr.Families
	// AddPath is the families whose prefixes come with a path identifier.
	AddPath attr.Families
	// TwoOctet is set where four-octet ASNs were not negotiated.
	TwoOctet bool
	External bool
	// Zone is the interface that link-local next hops are on.
	Zone string
	// OffLink, if set, says that a global next hop is not on that link, so that the link-local one is taken.
	OffLink func(netip.Addr) bool
	// Bandwidth is how the peer is said to write link bandwidth.
	Bandwidth BandwidthEncoding
	// Guessed is set once a link bandwidth has been taken for an integer, though the peer is not said to write them.
	Guessed bool
}

// Decode reads an UPDATE's body into u, which keeps no reference to it.
//
// Faults are handled as RFC 7606 says. Where the session survives one, u has
// the prefixes as withdrawn or lacks the faulty attribute, and fault describes
// it. Otherwise the error is the *Notification to send.
func (d *Decoder) Decode(body []byte, u *attr.Update) (fault string, err error) {
	u.Reset()
	withdrawn, rest, ok := cutField(body)
	block, nlri, ok2 := cutField(rest)
	if !ok || !ok2 { // section 3 (b)
		return "", Notify(MalformedAttributes, "the fields are longer than the message")
	}
	w := walk{Decoder: d}
	if err := w.attributes(string(block)); err != nil {
		return "", err
	}
	if u.Withdrawn, err = appendPrefixes(d, u.Withdrawn, attr.IPv4, withdrawn); err != nil {
		return "", err
	}
	if w.unreach.known {
		if u.Withdrawn, err = appendPrefixes(d, u.Withdrawn, w.unreach.family, w.unreach.nlri); err != nil {
			return "", err
		}
	}
	// RFC 4724 section 2. The message must hold nothing else, not even an attribute that we discard.
	switch empty := len(withdrawn) == 0 && len(nlri) == 0; {
	case empty && len(block) == 0:
		u.EndOfRIB = attr.FamiliesOf(attr.IPv4) & d.Families
	case empty && w.count == 1 && w.unreach.known && w.unreach.nlri == "":
		u.EndOfRIB = attr.FamiliesOf(w.unreach.family) & d.Families
	}
	if len(nlri) == 0 && !w.seen(codeReach) {
		if w.withdraw { // section 5.2: prefixes may be hidden in what could not be read
			return "", Notify(MalformedAttributes, "%s", w.fault)
		}
		return w.fault, nil
	}
	if err := w.announce(u, nlri); err != nil {
		return "", err
	}
	return w.fault, nil
}

// announce adds the reachable prefixes to u, as withdrawn if the attributes are unusable.
func (w *walk) announce(u *attr.Update, nlri []byte) (err error) {
	if !w.seen(codeOrigin) || !w.seen(codePath) {
		w.treatAsWithdraw("ORIGIN or AS_PATH is missing") // section 3 (d)
	}
	if len(nlri) > 0 {
		w.set.NextHop = w.nextHop
		a := u.Announce(&w.set)
		if a.NLRI, err = appendPrefixes(w.Decoder, a.NLRI, attr.IPv4, nlri); err != nil {
			return err
		}
	}
	if w.reach.known {
		w.set.NextHop = w.reach.nextHop
		a := u.Announce(&w.set)
		if a.NLRI, err = appendPrefixes(w.Decoder, a.NLRI, w.reach.family, w.reach.nlri); err != nil {
			return err
		}
	}
	for i := len(u.Announced) - 1; i >= 0; i-- { //nolint:modernize // slices.Backward would copy each announcement
		a := &u.Announced[i]
		if len(a.NLRI) == 0 {
			last := len(u.Announced) - 1
			*a, u.Announced[last] = u.Announced[last], *a
			u.Announced = u.Announced[:last]
		} else if h := a.Set.NextHop; !h.IsValid() || h.WithZone("").IsUnspecified() || h.IsMulticast() || h == broadcast {
			w.treatAsWithdraw("the next hop is missing or not a unicast address")
		}
	}
	if w.withdraw {
		for i := range u.Announced {
			u.Withdrawn = append(u.Withdrawn, u.Announced[i].NLRI...)
		}
		u.Announced = u.Announced[:0]
	}
	return nil
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// cutField splits off a field that starts with a length of two bytes.
func cutField(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 2 || 2+int(binary.BigEndian.Uint16(b)) > len(b) {
		return nil, nil, false
	}
	n := 2 + int(binary.BigEndian.Uint16(b))
	return b[2:n], b[n:], true
}

// appendPrefixes reads a list of prefixes. A fault in one hides the rest, so it ends the session (section 5.3).
func appendPrefixes[B string | []byte](d *Decoder, list []attr.NLRI, f attr.Family, b B) ([]attr.NLRI, error) {
	if !d.Families.Has(f) {
		return list, nil
	}
	for len(b) > 0 {
		var n attr.NLRI
		if d.AddPath.Has(f) {
			if len(b) < 5 {
				return list, Notify(BadNetwork, "a path identifier is cut short")
			}
			n.PathID, b = be32(b), b[4:]
		}
		bits := int(b[0])
		size := (bits + 7) / 8
		if size >= len(b) || bits > 128 || (f == attr.IPv4 && bits > 32) {
			return list, Notify(BadNetwork, "an %s prefix of %d bits in %d bytes", f, bits, len(b)-1)
		}
		var a [16]byte
		copy(a[:], b[1:1+size])
		if spare := size*8 - bits; spare > 0 { // RFC 4271 section 4.3: trailing bits mean nothing
			a[size-1] &= 0xff << spare
		}
		if f == attr.IPv4 {
			n.Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:4])), bits)
		} else {
			n.Prefix = netip.PrefixFrom(netip.AddrFrom16(a), bits)
		}
		list, b = append(list, n), b[1+size:]
	}
	return list, nil
}

func be16(s string) uint16 { return uint16(s[0])<<8 | uint16(s[1]) }

func be32[B string | []byte](b B) uint32 {
	return uint32(b[0])<<24 | uint32(b[1])<<16 | uint32(b[2])<<8 | uint32(b[3])
}
