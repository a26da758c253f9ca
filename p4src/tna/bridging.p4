// Gives egress what it needs of the outermost header.
control Bridging(inout headers_t hdr, inout metadata_t meta) {
    // A pushed label's traffic class is that of the outermost label, or the top of the DSCP.
#define OUTERMOST(hops, class)                                                \
    meta.ttl = hops;                                                          \
    hdr.path_label.traffic_class = class;                                     \
    hdr.next_hop_label.traffic_class = class

    apply {
        if (hdr.mpls0.isValid()) {
            OUTERMOST(hdr.mpls0.ttl, hdr.mpls0.traffic_class);
        } else if (hdr.ipv4.isValid()) {
            OUTERMOST(hdr.ipv4.ttl, hdr.ipv4.dscp[5:3]);
        } else {
            OUTERMOST(hdr.ipv6.hop_limit, hdr.ipv6.dscp[5:3]);
        }
        meta.bridge.ttl = meta.ttl - 1;
    }
}
