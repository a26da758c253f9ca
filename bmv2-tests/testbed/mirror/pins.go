package mirror

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/internal/p4rt"
)

// The next hops and groups of SONiC PINS go by the names that Headgate's own have.
var pinsNames = map[string]string{"nexthop_table": "next_hops", "wcmp_group_table": "groups"}

// ownVRF has the routes that count as such. Any other entry is only kept.
const ownVRF = "headgate"

// hashed makes an id of a key that is no number.
func hashed(parts ...[]byte) uint64 {
	h := fnv.New64a()
	for _, part := range parts {
		h.Write(append([]byte{byte(len(part))}, part...))
	}
	return h.Sum64()
}

func pinsID(e *p4rt.TableEntry) uint64 {
	var parts [][]byte
	for _, m := range slices.SortedFunc(slices.Values(e.GetMatch()), func(a, b *p4rt.FieldMatch) int { return cmp.Compare(a.GetFieldId(), b.GetFieldId()) }) {
		parts = append(parts, slices.Concat(m.GetExact().GetValue(), m.GetOptional().GetValue(), m.GetTernary().GetValue(), m.GetTernary().GetMask(), m.GetLpm().GetValue()))
		if m.GetExact() == nil {
			parts = append(parts, binary.BigEndian.AppendUint32([]byte{byte(m.GetFieldId()), byte(m.GetLpm().GetPrefixLen())}, uint32(e.GetPriority())))
		}
	}
	return hashed(parts...)
}

// resolve follows a next hop of PINS to its router interface and its neighbour.
func (t *Tables) resolve(f *Forwarding, routerInterface, neighbor []byte, weight int) error {
	from, to := t.byID["router_interface_table"][hashed(routerInterface)], t.byID["neighbor_table"][hashed(routerInterface, neighbor)]
	if from == nil || to == nil {
		return fmt.Errorf("the router interface %s or its neighbour %x is missing", routerInterface, neighbor)
	}
	port, err := strconv.ParseUint(string(t.argument(from.GetTableEntry().GetAction().GetAction(), "port")), 10, 32)
	h := fib.NextHop{Port: fib.Port(port)}
	p4rt.Pad(h.MAC[:], t.argument(to.GetTableEntry().GetAction().GetAction(), "dst_mac"))
	f.Action, f.Through = fib.Forward, append(f.Through, to)
	f.Weights[h] += weight
	return err
}

// Dangling fails if a group or a next hop, used or not, refers to something that is missing. PINS allows none.
func (t *Tables) Dangling() (err error) {
	f := Forwarding{Weights: map[fib.NextHop]int{}}
	for _, table := range pinsNames {
		for id := range t.byID[table] {
			err = errors.Join(err, t.enter(&f, table, id, 1))
		}
	}
	return err
}

// Len counts the entries of a table other than those of routes.
func (t *Tables) Len(table string) int { return len(t.byID[table]) }
