// A route has a group's id, and the group's members have the port and the MACs. An ACL comes first.
#include "common.p4"

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action punt() { std.egress_spec = CPU_PORT; }
    action to_group(bit<12> group_id) { meta.group_id = group_id; }
    action send(bit<9> port, bit<48> src_mac, bit<48> dst_mac) {
        std.egress_spec = port;
        hdr.ethernet.src = src_mac;
        hdr.ethernet.dst = dst_mac;
    }

    table acl {
        key = { hdr.ethernet.ether_type: ternary; hdr.ipv4.dst: ternary; }
        actions = { punt; drop; }
    }

    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { to_group; drop; }
        default_action = drop;
        size = 131072;
    }

    action_selector(HashAlgorithm.crc32, 1024, 16) ecmp;

    table groups {
        key = { meta.group_id: exact; hdr.ipv4.src: selector; }
        actions = { send; }
        implementation = ecmp;
        size = 512;
    }

    apply {
        FROM_CPU
        if (acl.apply().hit) { exit; }
        if (!hdr.ipv4.isValid() || !routes.apply().hit || !groups.apply().hit) { drop(); }
    }
}

MAIN
