package netroute

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// An FPM frame is a version, a type, and a length that counts these four bytes.
const (
	frameHeaderLen, frameVersion, frameNetlink = 4, 1, 1
	// MaxFrame is the most that its length can say.
	MaxFrame = 1<<16 - 1
)

// IsFPM says that data may be the start of a stream of FPM.
func IsFPM(data []byte) bool {
	return len(data) >= frameHeaderLen+headerLen && data[0] == frameVersion && data[1] == frameNetlink
}

// TakeFrames takes those that are whole, and returns how many bytes they had. A bad one changes nothing.
func (t *Table) TakeFrames(data []byte) (taken int, _ error) {
	for rest := data; len(rest) >= frameHeaderLen; rest = data[taken:] {
		n := int(binary.BigEndian.Uint16(rest[2:]))
		switch {
		case rest[0] != frameVersion:
			return taken, fmt.Errorf("a frame has the version %d, and not %d", rest[0], frameVersion)
		case rest[1] != frameNetlink:
			return taken, errors.New("a frame is not netlink; start zebra with -M dplane_fpm_nl")
		case n < frameHeaderLen:
			return taken, fmt.Errorf("a frame has a length of %d", n)
		case n > len(rest):
			return taken, nil
		}
		if err := t.Take(rest[frameHeaderLen:n]); err != nil {
			return taken, err
		}
		taken += n
	}
	return taken, nil
}

// AppendAnswer adds the frame that tells zebra whether a route is in the switch.
func AppendAnswer(frames []byte, prefix netip.Prefix, protocol uint8, installed bool) []byte {
	const flagRequest, flagCreate, offloaded, offloadFailed = 1, 0x400, 0x4000, 0x20000000
	address, family, flags := prefix.Addr().AsSlice(), byte(familyIPv4), uint32(offloadFailed)
	if prefix.Addr().Is6() {
		family = familyIPv6
	}
	if installed {
		flags = offloaded
	}
	n := headerLen + routeLen + 4 + len(address)
	frames = binary.BigEndian.AppendUint16(append(frames, frameVersion, frameNetlink), uint16(frameHeaderLen+n))
	frames = order.AppendUint16(order.AppendUint16(order.AppendUint32(frames, uint32(n)), newRoute), flagRequest|flagCreate)
	frames = append(order.AppendUint64(frames, 0), family, byte(prefix.Bits()), 0, 0, MainTable, protocol, 0, typeUnicast)
	frames = order.AppendUint16(order.AppendUint16(order.AppendUint32(frames, flags), uint16(4+len(address))), routeDst)
	return append(frames, address...)
}
