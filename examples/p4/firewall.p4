// Headgate's own stages, with one more in front of routing. It needs no mapping.
#include "v1model/stages.p4"

control Firewall(inout frame_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    table blocked_sources {
        key = { hdr.ipv4.src: lpm; }
        actions = { deny(meta.verdict); NoAction; }
    }

    apply {
        if (hdr.ipv4.isValid()) { blocked_sources.apply(); }
    }
}

#define BEFORE_ROUTING Firewall
#include "v1model/headgate.p4"
