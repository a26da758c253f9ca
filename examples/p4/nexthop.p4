// A route has a port and a next hop's id, and the MAC is in another table. There are no groups.
#include "common.p4"

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action via(bit<8> next_hop_id, bit<9> port) { meta.next_hop_id = next_hop_id; std.egress_spec = port; }
    action set_mac(bit<48> mac) { hdr.ethernet.dst = mac; }

    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { via; drop; }
        default_action = drop;
        size = 4096;
    }

    table neighbors {
        key = { meta.next_hop_id: exact; }
        actions = { set_mac; drop; }
        default_action = drop;
        size = 256;
    }

    apply {
        FROM_CPU
        if (hdr.ipv4.isValid()) { routes.apply(); neighbors.apply(); } else { drop(); }
    }
}

MAIN
