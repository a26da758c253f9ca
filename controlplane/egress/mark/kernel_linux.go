package mark

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

// maxFlows is how many the kernel remembers. The one that has been silent longest makes room.
const maxFlows = 1 << 16

// kernel is the map and the programs. Nothing is pinned, so they go with the process however it ends.
type kernel struct {
	flows *ebpf.Map
	open  []io.Closer
}

// networkOffsets says where the IP header starts on each kind of interface.
var networkOffsets = map[string]int32{"ether": 14, "loopback": 14, "none": 0}

func attach(interfaces []string, bands []band) (_ *kernel, err error) {
	offsets, names := map[int]int32{}, map[int]string{}
	for _, name := range interfaces {
		found, err := netlink.LinkByName(name)
		if err != nil {
			return nil, fmt.Errorf("%w %q: %w", errInterface, name, err)
		}
		l := found.Attrs()
		offset, ok := networkOffsets[l.EncapType]
		if !ok {
			return nil, fmt.Errorf("%w %q: it is of the kind %s, and not Ethernet or TUN", errInterface, name, l.EncapType)
		}
		offsets[l.Index], names[l.Index] = offset, name
	}
	k := new(kernel)
	k.flows, err = ebpf.NewMap(&ebpf.MapSpec{
		Name: "headgate_flows", Type: ebpf.LRUHash, KeySize: uint32(unsafe.Sizeof(cookie(0))), ValueSize: uint32(unsafe.Sizeof(record{})), MaxEntries: maxFlows,
	})
	if err != nil {
		return nil, explain(err)
	}
	k.open = append(k.open, k.flows)
	a := assembler{seed: rand.Int64(), bands: bands, flows: k.flows.FD()}
	for index, offset := range offsets {
		a.network = offset
		if err := k.attachTo(index, a); err != nil {
			k.close()
			return nil, fmt.Errorf("%s: %w", names[index], explain(err))
		}
	}
	return k, nil
}

func (k *kernel) attachTo(index int, a assembler) error {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "headgate_mark", Type: ebpf.SchedCLS, Instructions: a.program(), License: "Apache-2.0"})
	if err != nil {
		return err
	}
	k.open = append(k.open, program)
	// It goes first, since another program may be the last that a packet meets.
	attached, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()})
	if err == nil {
		k.open = append(k.open, attached)
	}
	return err
}

func explain(err error) error {
	_, verifier := errors.AsType[*ebpf.VerifierError](err)
	switch {
	case errors.Is(err, os.ErrPermission) && !verifier:
		return errors.New("the kernel does not let this user load eBPF; run as root, or with CAP_BPF and CAP_NET_ADMIN")
	case errors.Is(err, ebpf.ErrNotSupported):
		return fmt.Errorf("marking needs Linux 6.6 or later, with eBPF: %w", err)
	}
	return err
}

func (k *kernel) read() (map[cookie]record, error) {
	const batch = 4096
	all, keys, values := map[cookie]record{}, make([]cookie, batch), make([]record, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		n, err := k.flows.BatchLookup(cursor, keys, values, nil)
		for i := range n {
			all[keys[i]] = values[i]
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
	}
}

func (k *kernel) close() {
	for _, c := range slices.Backward(k.open) {
		c.Close()
	}
}
