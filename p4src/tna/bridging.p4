// Takes what later stages, and egress, need of the outermost header and of the IP header.
// It is one table, since the first stage has none to spare.
control Bridging(inout headers_t hdr, inout metadata_t meta) {
    // A pushed label's traffic class is that of the outermost label, or the top of the DSCP.
#define TAKE(name, hops, class, ip)                                           \
    @hidden action name() {                                                   \
        meta.ttl = hops;                                                      \
        meta.dscp = ip.dscp;                                                  \
        hdr.path_label.traffic_class = class;                                 \
        hdr.next_hop_label.traffic_class = class;                             \
    }
    TAKE(take_ipv4, hdr.ipv4.ttl, hdr.ipv4.dscp[5:3], hdr.ipv4)
    TAKE(take_ipv6, hdr.ipv6.hop_limit, hdr.ipv6.dscp[5:3], hdr.ipv6)
    TAKE(take_labelled_ipv4, hdr.mpls0.ttl, hdr.mpls0.traffic_class, hdr.ipv4)
    TAKE(take_labelled_ipv6, hdr.mpls0.ttl, hdr.mpls0.traffic_class, hdr.ipv6)

    @hidden
    table outermost {
        key = {
            hdr.mpls0.isValid(): ternary;
            hdr.ipv4.isValid():  ternary;
        }
        actions = { take_ipv4; take_ipv6; take_labelled_ipv4; take_labelled_ipv6; }
        const default_action = take_ipv6;
        const entries = {
            (false, true):  take_ipv4();
            (true,  true):  take_labelled_ipv4();
            (true,  false): take_labelled_ipv6();
        }
    }

    apply {
        outermost.apply();
        meta.bridge.ttl = meta.ttl - 1;
    }
}
