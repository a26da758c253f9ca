// A route has its port and MAC in it. There are no groups.
#include "common.p4"

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action to_cpu() { std.egress_spec = CPU_PORT; }
    action forward(bit<9> port, bit<48> mac) { std.egress_spec = port; hdr.ethernet.dst = mac; }

    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { forward; to_cpu; drop; }
        default_action = drop;
        size = 4096;
    }

    apply {
        FROM_CPU
        if (hdr.ipv4.isValid()) { routes.apply(); } else { to_cpu(); }
    }
}

MAIN
