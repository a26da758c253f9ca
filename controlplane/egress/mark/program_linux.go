package mark

import (
	"encoding/binary"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// Offsets in the structures of linux/bpf.h.
const (
	skbProtocol = 16
	skbSegments = 164
	skbSocket   = 168

	socketType = 8

	tcpSmoothedRTT = 4
	tcpMinRTT      = 8
	tcpRetransmits = 52
	tcpSegments    = 64
)

// Places on the program's stack.
const (
	atHeader = -40
	atPorts  = -44
	atRecord = atPorts - int16(unsafe.Sizeof(record{}))
	atCookie = atRecord - 8

	atDSCP        = atRecord + int16(unsafe.Offsetof(record{}.DSCP))
	atSmoothedRTT = atRecord + int16(unsafe.Offsetof(record{}.SmoothedRTT))
	atMinRTT      = atRecord + int16(unsafe.Offsetof(record{}.MinRTT))
	atSegments    = atRecord + int16(unsafe.Offsetof(record{}.Segments))
	atRetransmits = atRecord + int16(unsafe.Offsetof(record{}.Retransmits))
)

// The registers that outlive a call.
const (
	skb  = asm.R6
	dscp = asm.R7
	tcp  = asm.R8
)

// assembler writes the program for one kind of interface. Every way out of it passes the packet on.
type assembler struct {
	// network is where in a frame the IP header starts.
	network int32
	seed    int64
	bands   []band
	// flows is the descriptor of the map from cookie to record.
	flows int
}

func (a assembler) program() asm.Instructions {
	const tcxNext = -1
	return slices.Concat(a.classify(), a.readIPv4(), a.readIPv6(), a.draw(), a.measure(), a.rewrite(), asm.Instructions{
		asm.Mov.Imm(asm.R0, tcxNext).WithSymbol("pass"),
		asm.Return(),
	})
}

// asLoaded is the number that the program sees where memory has these bytes.
func asLoaded(b ...byte) int32 {
	if len(b) == 2 {
		return int32(binary.NativeEndian.Uint16(b))
	}
	return int32(binary.NativeEndian.Uint32(b))
}

func pointTo(r asm.Register, at int16) asm.Instructions {
	return asm.Instructions{asm.Mov.Reg(r, asm.RFP), asm.Add.Imm(r, int32(at))}
}

// load copies bytes to the stack, from the offset in the packet that R2 has.
func load(to int16, size int32) asm.Instructions {
	return append(pointTo(asm.R3, to), asm.Mov.Reg(asm.R1, skb), asm.Mov.Imm(asm.R4, size), asm.FnSkbLoadBytes.Call(), asm.JNE.Imm(asm.R0, 0, "pass"))
}

// expect passes a packet on unless these bits of its IP header have the value.
func expect(offset int16, size asm.Size, mask, value int32) asm.Instructions {
	return asm.Instructions{asm.LoadMem(asm.R0, asm.RFP, atHeader+offset, size), asm.And.Imm(asm.R0, mask), asm.JNE.Imm(asm.R0, value, "pass")}
}

func copyWord(to int16, from asm.Register, offset int16) asm.Instructions {
	return asm.Instructions{asm.LoadMem(asm.R1, from, offset, asm.Word), asm.StoreMem(asm.RFP, to, asm.R1, asm.Word)}
}

// classify leaves alone what the server only forwards, which has no socket.
func (assembler) classify() asm.Instructions {
	return asm.Instructions{
		asm.Mov.Reg(skb, asm.R1),
		asm.LoadMem(asm.R0, skb, skbSocket, asm.DWord),
		asm.JEq.Imm(asm.R0, 0, "pass"),
		asm.LoadMem(asm.R0, skb, skbProtocol, asm.Word),
		asm.JEq.Imm(asm.R0, asLoaded(0x86, 0xdd), "ipv6"),
		asm.JNE.Imm(asm.R0, asLoaded(0x08, 0x00), "pass"),
	}
}

// readIPv4 and readIPv6 take TCP that has no DSCP yet. They note the destination, and leave the offset of the ports in R2.
func (a assembler) readIPv4() asm.Instructions {
	return slices.Concat(
		asm.Instructions{asm.Mov.Imm(asm.R2, a.network)},
		load(atHeader, 20),
		expect(1, asm.Byte, 0xfc, 0),
		expect(6, asm.Half, asLoaded(0x1f, 0xff), 0), // a later fragment has no ports
		expect(9, asm.Byte, 0xff, unix.IPPROTO_TCP),
		copyWord(atRecord+12, asm.RFP, atHeader+16),
		asm.Instructions{
			asm.StoreImm(asm.RFP, atRecord, 0, asm.Word),
			asm.StoreImm(asm.RFP, atRecord+4, 0, asm.Word),
			asm.StoreImm(asm.RFP, atRecord+8, int64(asLoaded(0, 0, 0xff, 0xff)), asm.Word),
			asm.LoadMem(asm.R2, asm.RFP, atHeader, asm.Byte),
			asm.And.Imm(asm.R2, 0x0f),
			asm.Mul.Imm(asm.R2, 4),
			asm.Ja.Label("draw"),
		},
	)
}

func (a assembler) readIPv6() asm.Instructions {
	code := slices.Concat(
		asm.Instructions{asm.Mov.Imm(asm.R2, a.network).WithSymbol("ipv6")},
		load(atHeader, 40),
		expect(0, asm.Half, asLoaded(0x0f, 0xc0), 0),
		expect(6, asm.Byte, 0xff, unix.IPPROTO_TCP),
	)
	for i := int16(0); i < 16; i += 4 {
		code = append(code, copyWord(atRecord+i, asm.RFP, atHeader+24+i)...)
	}
	return append(code, asm.Mov.Imm(asm.R2, 40))
}

// draw hashes the destination and the ports. That needs no state, so the handshake is
// marked like the rest; otherwise its round trip, on another path, could be the flow's least.
func (a assembler) draw() asm.Instructions {
	const golden = -0x61c8864680b583eb // 2^64 over the golden ratio
	code := slices.Concat(
		asm.Instructions{asm.Add.Imm(asm.R2, a.network).WithSymbol("draw")},
		load(atPorts, 4),
		asm.Instructions{asm.LoadImm(asm.R0, a.seed, asm.DWord), asm.LoadImm(asm.R2, golden, asm.DWord)},
	)
	for _, at := range []int16{atPorts, atRecord, atRecord + 4, atRecord + 8, atRecord + 12} {
		code = append(code,
			asm.LoadMem(asm.R1, asm.RFP, at, asm.Word), asm.Xor.Reg(asm.R0, asm.R1), asm.Mul.Reg(asm.R0, asm.R2),
			asm.Mov.Reg(asm.R1, asm.R0), asm.RSh.Imm(asm.R1, 32), asm.Xor.Reg(asm.R0, asm.R1),
		)
	}
	code = append(code, asm.Mul.Reg(asm.R0, asm.R2), asm.RSh.Imm(asm.R0, 64-drawBits))
	for _, b := range a.bands {
		code = append(code, asm.Mov.Imm(dscp, int32(b.dscp)), asm.JLT.Imm(asm.R0, b.below, "measure"))
	}
	return append(code, asm.Ja.Label("pass"))
}

// measure keeps the socket's figures. A flow that it has not known from its first
// packet keeps its path, since its figures would be of two.
func (a assembler) measure() asm.Instructions {
	entry := append(pointTo(asm.R2, atCookie), asm.LoadMapPtr(asm.R1, a.flows))
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R1, skb, skbSocket, asm.DWord).WithSymbol("measure"),
			asm.JEq.Imm(asm.R1, 0, "pass"),
			asm.FnSkFullsock.Call(),
			asm.JEq.Imm(asm.R0, 0, "rewrite"), // a SYN-ACK
			asm.LoadMem(asm.R1, asm.R0, socketType, asm.Word),
			asm.JNE.Imm(asm.R1, unix.SOCK_STREAM, "pass"),
			asm.Mov.Reg(asm.R1, asm.R0),
			asm.FnTcpSock.Call(),
			asm.JEq.Imm(asm.R0, 0, "pass"),
			asm.Mov.Reg(tcp, asm.R0),
			asm.Mov.Reg(asm.R1, skb),
			asm.FnGetSocketCookie.Call(),
			asm.StoreMem(asm.RFP, atCookie, asm.R0, asm.DWord),
		},
		entry,
		asm.Instructions{
			asm.FnMapLookupElem.Call(),
			asm.JNE.Imm(asm.R0, 0, "keep"),
			asm.LoadMem(asm.R0, tcp, tcpSegments, asm.Word),
			asm.LoadMem(asm.R1, skb, skbSegments, asm.Word),
			asm.JGT.Reg(asm.R0, asm.R1, "pass"),
			asm.StoreMem(asm.RFP, atDSCP, dscp, asm.Word).WithSymbol("keep"),
		},
		copyWord(atSmoothedRTT, tcp, tcpSmoothedRTT),
		copyWord(atMinRTT, tcp, tcpMinRTT),
		copyWord(atSegments, tcp, tcpSegments),
		copyWord(atRetransmits, tcp, tcpRetransmits),
		entry,
		pointTo(asm.R3, atRecord),
		asm.Instructions{asm.Mov.Imm(asm.R4, unix.BPF_ANY), asm.FnMapUpdateElem.Call()},
	)
}

// rewrite puts the DSCP into the header's first two bytes, and keeps the ECN bits.
func (a assembler) rewrite() asm.Instructions {
	const ipv4Checksum = 10
	// merge has R3 as those bytes are, and R4 as they become.
	merge := func(shift int32) asm.Instructions {
		return asm.Instructions{
			asm.LoadMem(asm.R3, asm.RFP, atHeader, asm.Half),
			asm.Mov.Reg(asm.R4, dscp), asm.LSh.Imm(asm.R4, shift), asm.HostTo(asm.BE, asm.R4, asm.Half), asm.Or.Reg(asm.R4, asm.R3),
			asm.StoreMem(asm.RFP, atHeader, asm.R4, asm.Half),
		}
	}
	ipv4 := merge(2)
	ipv4[0] = ipv4[0].WithSymbol("rewrite ipv4")
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R0, skb, skbProtocol, asm.Word).WithSymbol("rewrite"),
			asm.JEq.Imm(dscp, 0, "pass"),
			asm.JEq.Imm(asm.R0, asLoaded(0x08, 0x00), "rewrite ipv4"),
		},
		merge(6),
		asm.Instructions{asm.Ja.Label("store")},
		ipv4,
		asm.Instructions{
			asm.Mov.Reg(asm.R1, skb), asm.Mov.Imm(asm.R2, a.network+ipv4Checksum), asm.Mov.Imm(asm.R5, 2), asm.FnL3CsumReplace.Call(),
			asm.JNE.Imm(asm.R0, 0, "pass"),
			asm.Mov.Reg(asm.R1, skb).WithSymbol("store"), asm.Mov.Imm(asm.R2, a.network), asm.Mov.Imm(asm.R4, 2), asm.Mov.Imm(asm.R5, 0),
		},
		pointTo(asm.R3, atHeader),
		asm.Instructions{asm.FnSkbStoreBytes.Call()},
	)
}
