package bmv2tests

import (
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/headgate/headgate/dataplane/fib"
)

// A saiReading is a second, plain reading of a sairedis recording, which shares
// no code with the product's. It keeps every object as text, and knows only
// what the public recordings use: one view, interfaces on ports, and equal weights.
type saiReading struct {
	objects map[string]map[string]map[string]string // by type, key and attribute
	calls   map[string]int                          // by type
	ports   []string
}

var (
	saiChange   = regexp.MustCompile(`^[^|]*\|([crsCRS])\|SAI_OBJECT_TYPE_(\w+)(?::|\|\|)(.*)`)
	saiPortList = regexp.MustCompile(`\|G\|SAI_STATUS_SUCCESS\|SAI_SWITCH_ATTR_PORT_LIST=\d+:(.*)`)
	saiAttr     = regexp.MustCompile(`_ATTR_(\w+)=([^|]*)`)
	saiKeyField = regexp.MustCompile(`"(\w+)":"([^"]*)"`)
)

func readSAI(text string) *saiReading {
	r := &saiReading{objects: map[string]map[string]map[string]string{}, calls: map[string]int{}}
	for line := range strings.SplitSeq(text, "\n") {
		if strings.Contains(line, "PORT_LIST") && saiPortList.MatchString(line) {
			r.ports = strings.Split(saiPortList.FindStringSubmatch(line)[1], ",")
		}
		if m := saiChange.FindStringSubmatch(line); m != nil {
			for entry := range strings.SplitSeq(m[3], "||") {
				r.change(strings.ToLower(m[1]), m[2], entry)
			}
		}
	}
	return r
}

func (r *saiReading) change(op, kind, entry string) {
	if r.calls[kind]++; r.objects[kind] == nil {
		r.objects[kind] = map[string]map[string]string{}
	}
	key, attrs, _ := strings.Cut(entry, "|")
	if op == "r" {
		delete(r.objects[kind], key)
		return
	}
	object := r.objects[kind][key]
	if object == nil {
		object = map[string]string{}
		r.objects[kind][key] = object
	}
	for _, m := range append(saiKeyField.FindAllStringSubmatch(key, -1), saiAttr.FindAllStringSubmatch(attrs, -1)...) {
		object[m[1]] = m[2]
	}
}

// saiFate is what should become of the packets for a prefix.
type saiFate struct {
	action fib.Action
	paths  []fib.Path
}

func saiMAC(text string) fib.MAC {
	mac, _ := net.ParseMAC(text)
	return fib.MAC(mac)
}

func (r *saiReading) portOf(rif string) (number fib.Port, up bool) {
	port := r.objects["ROUTER_INTERFACE"][rif]["PORT_ID"]
	return fib.Port(1 + slices.Index(r.ports, port)), port != "" && r.objects["PORT"][port]["ADMIN_STATE"] != "false"
}

func (r *saiReading) toNeighbor(rif, ip string) (paths []fib.Path) {
	for _, n := range r.objects["NEIGHBOR_ENTRY"] {
		if port, up := r.portOf(rif); up && n["rif"] == rif && n["ip"] == ip {
			paths = append(paths, fib.Path{NextHop: fib.NextHop{Port: port, MAC: saiMAC(n["DST_MAC_ADDRESS"])}, Weight: 1})
		}
	}
	return paths
}

func (r *saiReading) via(id string) (paths []fib.Path) {
	if hop := r.objects["NEXT_HOP"][id]; hop != nil {
		return r.toNeighbor(hop["ROUTER_INTERFACE_ID"], hop["IP"])
	}
	for _, member := range r.objects["NEXT_HOP_GROUP_MEMBER"] {
		if member["NEXT_HOP_GROUP_ID"] == id {
			paths = append(paths, r.via(member["NEXT_HOP_ID"])...)
		}
	}
	return paths
}

func (r *saiReading) fates() map[netip.Prefix]saiFate {
	fates, known := map[netip.Prefix]saiFate{}, map[string][]fib.Path{}
	for _, n := range r.objects["NEIGHBOR_ENTRY"] {
		ip := netip.MustParseAddr(n["ip"])
		fates[netip.PrefixFrom(ip, ip.BitLen())] = saiFate{fib.Forward, r.toNeighbor(n["rif"], n["ip"])}
	}
	for _, route := range r.objects["ROUTE_ENTRY"] {
		fate, id := saiFate{action: fib.Drop}, route["NEXT_HOP_ID"]
		if _, ok := known[id]; !ok {
			known[id] = r.via(id)
		}
		switch {
		case route["PACKET_ACTION"] == "SAI_PACKET_ACTION_DROP":
		case known[id] != nil:
			fate = saiFate{fib.Forward, known[id]}
		case id != "" && id != "oid:0x0" && r.objects["NEXT_HOP_GROUP"][id] == nil:
			fate.action = fib.Local // an interface, or the CPU port
		}
		fates[netip.MustParsePrefix(route["dest"]).Masked()] = fate
	}
	return fates
}

// entrance is a port that routes, with its MAC, or port 0.
func (r *saiReading) entrance() (fib.Port, fib.MAC) {
	for id, rif := range r.objects["ROUTER_INTERFACE"] {
		if port, up := r.portOf(id); up {
			return port, saiMAC(rif["SRC_MAC_ADDRESS"])
		}
	}
	return 0, fib.MAC{}
}
