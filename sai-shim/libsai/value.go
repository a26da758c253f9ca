//go:build libsai

package main

// #include "bridge.h"
import "C"

import (
	"net"
	"net/netip"
	"unsafe"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/sai-shim/internal/sai"
)

// longestList bounds a list that is read, such as a port's lanes.
const longestList = 1024

// bytesOf is an address of that family, in network order, or nil.
func bytesOf(family C.sai_ip_addr_family_t, addr *C.sai_ip_addr_t) []byte {
	switch family {
	case C.SAI_IP_ADDR_FAMILY_IPV4:
		return addr[:net.IPv4len]
	case C.SAI_IP_ADDR_FAMILY_IPV6:
		return addr[:net.IPv6len]
	}
	return nil
}

// hostOf and prefixOf are not valid for an unknown family, or a mask with holes.
func hostOf(a *C.sai_ip_address_t) netip.Prefix {
	addr, _ := netip.AddrFromSlice(bytesOf(a.addr_family, &a.addr))
	return netip.PrefixFrom(addr, addr.BitLen())
}

func prefixOf(p *C.sai_ip_prefix_t) netip.Prefix {
	addr, _ := netip.AddrFromSlice(bytesOf(p.addr_family, &p.addr))
	ones, bits := net.IPMask(bytesOf(p.addr_family, &p.mask)).Size()
	if bits == 0 {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(addr, ones)
}

func decodeAttributes(t sai.Type, op sai.Op, raw []C.sai_attribute_t) ([]sai.Attribute, *sai.Fault) {
	attrs, known := make([]sai.Attribute, len(raw)), attributes[t]
	for i := range raw {
		id, ok := known.ids[raw[i].id]
		if !ok && raw[i].id < known.end {
			return nil, sai.Faultf(sai.AttrNotImplemented, "attribute %d is not implemented", raw[i].id).At(i)
		} else if !ok {
			return nil, sai.Faultf(sai.UnknownAttribute, "there is no attribute %d", raw[i].id).At(i)
		}
		value := unsafe.Pointer(&raw[i].value)
		if attrs[i].ID = id; op == sai.Get {
			attrs[i].Number = roomOf(id.Spec().Kind, value)
		} else if attrs[i].Value, ok = decodeValue(id.Spec(), value); !ok {
			return nil, sai.Faultf(sai.InvalidValue, "the value is out of range").At(i)
		}
	}
	return attrs, nil
}

// roomOf is how many items the caller of a get can take. Lists of ids and of numbers begin alike.
func roomOf(kind sai.Kind, value unsafe.Pointer) uint64 {
	if list := (*C.sai_u32_list_t)(value); (kind == sai.KindIDs || kind == sai.KindNumbers) && list.list != nil {
		return uint64(list.count)
	}
	return 0
}

func decodeValue(spec *sai.Spec, value unsafe.Pointer) (v sai.Value, ok bool) {
	switch spec.Kind {
	case sai.KindFlag:
		v.Number = min(1, uint64(*(*C.uint8_t)(value)))
	case sai.KindByte:
		v.Number = uint64(*(*C.uint8_t)(value))
	case sai.KindNumber:
		v.Number = uint64(*(*C.uint32_t)(value))
	case sai.KindID:
		v.Number = uint64(*(*C.sai_object_id_t)(value))
	case sai.KindPointer:
		v.Number = uint64(*(*C.uintptr_t)(value))
	case sai.KindMAC:
		v.MAC = *(*fib.MAC)(value)
	case sai.KindIP:
		v.IP = hostOf((*C.sai_ip_address_t)(value)).Addr()
	case sai.KindChoice:
		choice, valid := choiceOf(spec, *(*C.int32_t)(value))
		return sai.Value{Number: uint64(choice)}, valid
	case sai.KindNumbers:
		list := (*C.sai_u32_list_t)(value)
		if list.count > longestList || list.count > 0 && list.list == nil {
			return v, false
		}
		for _, n := range unsafe.Slice(list.list, list.count) {
			v.List = append(v.List, uint64(n))
		}
	case sai.KindIDs: // none can be set
	}
	return v, true
}

func encodeValue(value unsafe.Pointer, a sai.Attribute) {
	switch kind := a.ID.Spec().Kind; kind {
	case sai.KindFlag, sai.KindByte:
		*(*C.uint8_t)(value) = C.uint8_t(a.Number)
	case sai.KindNumber:
		*(*C.uint32_t)(value) = C.uint32_t(a.Number)
	case sai.KindID:
		*(*C.sai_object_id_t)(value) = C.sai_object_id_t(a.Number)
	case sai.KindPointer:
		*(*C.uintptr_t)(value) = C.uintptr_t(a.Number)
	case sai.KindMAC:
		*(*fib.MAC)(value) = a.MAC
	case sai.KindChoice:
		*(*C.int32_t)(value) = choices[sai.Choice(a.Number)].value
	case sai.KindIP:
		addr := (*C.sai_ip_address_t)(value)
		if *addr = (C.sai_ip_address_t{addr_family: C.SAI_IP_ADDR_FAMILY_IPV6}); a.IP.Is4() {
			addr.addr_family = C.SAI_IP_ADDR_FAMILY_IPV4
		}
		copy(addr.addr[:], a.IP.AsSlice())
	case sai.KindIDs:
		list := (*C.sai_object_list_t)(value)
		list.count = fill(list.list, roomOf(kind, value), a.List)
	case sai.KindNumbers:
		list := (*C.sai_u32_list_t)(value)
		list.count = fill(list.list, roomOf(kind, value), a.List)
	}
}

// fill writes a list if it fits, and returns its length either way.
func fill[T ~uint32 | ~uint64](first *T, room uint64, items []uint64) C.uint32_t {
	if uint64(len(items)) <= room {
		out := unsafe.Slice(first, len(items))
		for i, n := range items {
			out[i] = T(n)
		}
	}
	return C.uint32_t(len(items))
}
