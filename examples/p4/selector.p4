// IPv6 alone. A route points at a selector of MACs, and the MAC gives the port.
#include "common.p4"

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action set_mac(bit<48> mac) { hdr.ethernet.dst = mac; }
    action set_port(bit<9> port) { std.egress_spec = port; }

    action_selector(HashAlgorithm.crc32, 1024, 16) ecmp;

    table routes {
        key = { hdr.ipv6.dst: lpm; hdr.ipv6.src: selector; }
        actions = { set_mac; }
        implementation = ecmp;
        size = 4096;
    }

    table macs {
        key = { hdr.ethernet.dst: exact; }
        actions = { set_port; drop; }
        default_action = drop;
    }

    apply {
        FROM_CPU
        if (hdr.ipv6.isValid() && routes.apply().hit) { macs.apply(); } else { drop(); }
    }
}

MAIN
