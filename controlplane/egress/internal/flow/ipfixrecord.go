package flow

import (
	"cmp"
	"net/netip"
	"time"

	ie "github.com/netsampler/goflow2/v2/decoders/netflow"
)

// element is the number of an information element in IANA's registry.
type element uint16

// record is the fields that we use of one data record.
type record struct {
	Sample
	octets, frameOctets, packets float64
	frame                        []byte
	// start and end are milliseconds on any one clock.
	start, end float64

	sampler                                    uint64
	oneIn, interval, space, picked, population float64
}

func (r *record) set(e element, value []byte) {
	n := float64(number(value))
	switch e {
	case ie.IPFIX_FIELD_destinationIPv4Address, ie.IPFIX_FIELD_destinationIPv6Address:
		// A template may have both, with zeros in one.
		if address, ok := netip.AddrFromSlice(value); ok && !address.IsUnspecified() {
			r.Destination = address
		}
	case ie.IPFIX_FIELD_ipClassOfService:
		r.DSCP = uint8(number(value)) >> 2
	case ie.IPFIX_FIELD_ipDiffServCodePoint:
		r.DSCP = uint8(number(value)) & 0x3f
	case ie.IPFIX_FIELD_egressInterface:
		r.Output = uint32(number(value))
	case ie.IPFIX_FIELD_octetDeltaCount, ie.IPFIX_FIELD_postOctetDeltaCount:
		r.octets = max(r.octets, n)
	case ie.IPFIX_FIELD_packetDeltaCount, ie.IPFIX_FIELD_postPacketDeltaCount:
		r.packets = max(r.packets, n)
	case ie.IPFIX_FIELD_layer2OctetDeltaCount, ie.IPFIX_FIELD_dataLinkFrameSize:
		r.frameOctets = n
	case ie.IPFIX_FIELD_dataLinkFrameSection:
		r.frame = value
	case ie.IPFIX_FIELD_flowStartMilliseconds, ie.IPFIX_FIELD_flowStartSysUpTime:
		r.start = n
	case ie.IPFIX_FIELD_flowEndMilliseconds, ie.IPFIX_FIELD_flowEndSysUpTime:
		r.end = n
	case ie.IPFIX_FIELD_flowStartSeconds:
		r.start = 1000 * n
	case ie.IPFIX_FIELD_flowEndSeconds:
		r.end = 1000 * n
	case ie.IPFIX_FIELD_samplerId, ie.IPFIX_FIELD_selectorId:
		r.sampler = number(value)
	case ie.IPFIX_FIELD_samplingInterval, ie.IPFIX_FIELD_samplerRandomInterval:
		r.oneIn = n
	case ie.IPFIX_FIELD_samplingPacketInterval:
		r.interval = n
	case ie.IPFIX_FIELD_samplingPacketSpace:
		r.space = n
	case ie.IPFIX_FIELD_samplingSize:
		r.picked = n
	case ie.IPFIX_FIELD_samplingPopulation:
		r.population = n
	}
}

// rate is the sampling rate that the record states (RFC 5476 section 6.5.2), or 0.
func (r *record) rate() float64 {
	switch {
	case r.oneIn > 0:
		return r.oneIn
	case r.picked > 0 && r.population > 0:
		return r.population / r.picked
	case r.interval > 0 && r.space > 0:
		return (r.interval + r.space) / r.interval
	}
	// Some routers give the rate as an interval with no space.
	return r.interval
}

func (r *record) sample(rate float64) (Sample, outcome) {
	const day = 24 * 60 * 60 * 1000
	result := read
	if !r.Destination.IsValid() && len(r.frame) > 0 {
		result = r.readFrame(r.frame)
	}
	if r.Bytes = rate * cmp.Or(r.frameOctets, r.octets+ethernetOverhead*r.packets); r.frameOctets+r.octets == 0 && result == read {
		result = notIP
	}
	if r.start > 0 && r.end > r.start && r.end-r.start < day {
		r.Lasted = time.Duration(r.end-r.start) * time.Millisecond
	}
	return r.Sample, result
}
