package rib

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	defaultLocalPref = 100
	// maxWeight, over 2 Pbit/s in bytes, lets 65,536 weights add up in 64 bits.
	maxWeight = 1<<48 - 1
)

// A rank orders sets by the first rules of path selection at once; lower is better.
const (
	rankOrigin    = 0
	rankLength    = 2
	rankLocalPref = 18
	rankDrained   = 50
	rankLongLived = 51
	rankLearned   = 52
)

// set is an interned attribute set, with what path selection reads kept unpacked.
type set struct {
	packed string
	rank   uint64
	// weight is the link bandwidth, where hasBandwidth is set.
	weight       uint64
	refs         uint32
	nextHop      uint32
	med          uint32
	neighborAS   attr.ASN
	originator   uint32
	clusters     uint16
	hasBandwidth bool
}

const (
	packedMED = 4 << iota // the low two bits are the origin
	packedLocalPref
	packedAtomic
	packedRare // the Partial bits and OTC follow
)

// packedBandwidth is the size of the tail that holds a link bandwidth.
const packedBandwidth = 7

func lists(s *attr.Set) [7]*string {
	c := &s.Communities
	return [...]*string{(*string)(&s.Path), &c[attr.Standard], &c[attr.Extended], &c[attr.Large], &s.ClusterList, &s.Aggregator, &s.Opaque}
}

// pack writes s so that equal sets, and only they, have equal bytes.
func pack(b []byte, s *attr.Set, nextHop uint32) []byte {
	flags, med, localPref := byte(s.Origin), uint32(0), uint32(0)
	if s.HasMED {
		flags, med = flags|packedMED, s.MED
	}
	if s.HasLocalPref {
		flags, localPref = flags|packedLocalPref, s.LocalPref
	}
	if s.AtomicAggregate {
		flags |= packedAtomic
	}
	if s.Partial != 0 || s.OnlyToCustomer != 0 {
		b = binary.AppendUvarint(binary.AppendUvarint(append(b, flags|packedRare), uint64(s.Partial)), uint64(s.OnlyToCustomer))
	} else {
		b = append(b, flags)
	}
	for _, n := range [...]uint32{nextHop, med, localPref, s.OriginatorID} {
		b = binary.AppendUvarint(b, uint64(n))
	}
	for _, l := range lists(s) {
		b = append(binary.AppendUvarint(b, uint64(len(*l))), *l...)
	}
	if s.HasBandwidth {
		b = binary.BigEndian.AppendUint32(b, math.Float32bits(float32(s.Bandwidth)))
		b = append(binary.BigEndian.AppendUint16(b, s.BandwidthAS), 0)
		if s.BandwidthTransitive {
			b[len(b)-1] = 1
		}
	}
	return b
}

// unpack is the inverse of pack. It allocates nothing.
func (r *RIB) unpack(id uint32, s *attr.Set) {
	flags, rest := r.sets.at(id).packed[0], r.sets.at(id).packed[1:]
	number := func() (n uint32) {
		for shift := 0; ; shift += 7 {
			c := rest[0]
			n, rest = n|uint32(c&0x7f)<<shift, rest[1:]
			if c < 0x80 {
				return n
			}
		}
	}
	*s = attr.Set{
		Origin: attr.Origin(flags & 3), HasMED: flags&packedMED != 0,
		HasLocalPref: flags&packedLocalPref != 0, AtomicAggregate: flags&packedAtomic != 0,
	}
	if flags&packedRare != 0 {
		s.Partial, s.OnlyToCustomer = attr.Partial(number()), attr.ASN(number())
	}
	s.NextHop = r.nextHops.at(number()).address
	s.MED, s.LocalPref, s.OriginatorID = number(), number(), number()
	for _, l := range lists(s) {
		n := number()
		*l, rest = rest[:n], rest[n:]
	}
	if rest != "" {
		tail := []byte(rest)
		s.SetBandwidth(attr.Bandwidth(math.Float32frombits(binary.BigEndian.Uint32(tail))))
		s.BandwidthAS, s.BandwidthTransitive = binary.BigEndian.Uint16(tail[4:]), tail[6] == 1
	}
}

// intern returns the id of s, with a reference for the caller to release.
func (r *RIB) intern(s *attr.Set) uint32 {
	nextHop := r.nextHopID(s.NextHop)
	r.packing = pack(r.packing[:0], s, nextHop)
	hash := uint32(maphash.Bytes(r.seed, r.packing))
	if id := r.setIndex.Find(hash, func(id uint32) bool { return r.sets.at(id).packed == string(r.packing) }); id != 0 {
		return r.retain(id)
	}
	id, e := r.sets.alloc()
	*e = set{
		packed: string(r.packing), rank: rank(s), refs: 1, nextHop: nextHop, neighborAS: s.Path.First(),
		originator: s.OriginatorID, clusters: uint16(len(s.ClusterList) / 4), hasBandwidth: s.HasBandwidth,
	}
	if s.HasMED {
		e.med = s.MED
	}
	if s.HasBandwidth {
		e.weight = weight(s.Bandwidth)
	}
	r.nextHops.at(nextHop).sets++
	r.setIndex.Insert(hash, id)
	return id
}

func (r *RIB) retain(id uint32) uint32 {
	if id != 0 {
		r.sets.at(id).refs++
	}
	return id
}

func (r *RIB) release(id uint32) {
	if id == 0 {
		return
	}
	e := r.sets.at(id)
	e.refs--
	if e.refs == 0 {
		r.setIndex.Remove(uint32(maphash.String(r.seed, e.packed)), id)
		r.releaseNextHop(e.nextHop)
		r.sets.release(id)
		if r.rpas != nil {
			r.rpas.forget(id)
		}
	}
}

// sameButBandwidth reports whether two sets differ in link bandwidth at most.
func (r *RIB) sameButBandwidth(a, b uint32) bool {
	if a == b || a == 0 || b == 0 {
		return a == b
	}
	return r.sets.at(a).withoutBandwidth() == r.sets.at(b).withoutBandwidth()
}

func (e *set) origin() attr.Origin { return attr.Origin(e.rank >> rankOrigin & 3) }

func (e *set) bandwidth() attr.Bandwidth {
	if !e.hasBandwidth {
		return noBandwidth
	}
	return attr.Bandwidth(e.weight)
}

func (e *set) withoutBandwidth() string {
	if e.hasBandwidth {
		return e.packed[:len(e.packed)-packedBandwidth]
	}
	return e.packed
}

func rank(s *attr.Set) uint64 {
	localPref := uint32(defaultLocalPref)
	if s.HasLocalPref {
		localPref = s.LocalPref
	}
	n := uint64(^localPref)<<rankLocalPref | uint64(min(s.Path.Len(), math.MaxUint16))<<rankLength | uint64(s.Origin)<<rankOrigin
	if s.Communities.Has(attr.GracefulShutdown) { // RFC 8326 section 4, whatever the local preference
		n |= 1 << rankDrained
	}
	if s.Communities.Has(attr.LLGRStale) { // RFC 9494 section 4.4
		n |= 1 << rankLongLived
	}
	return n
}

// weight rounds a bandwidth to six digits. That undoes the error of float32,
// so that 100G beside 300G is exactly 1 to 3.
func weight(b attr.Bandwidth) uint64 {
	if b <= 0 {
		return 0
	}
	n, unit := uint64(min(float64(b), maxWeight)), uint64(1)
	for n >= unit*1e6 {
		unit *= 10
	}
	return cmp.Or(min((n+unit/2)/unit*unit, maxWeight), 1)
}
