// Finds out what the headers say: whose frame it is, and whether its IP is sound and routable.
control Admission(in headers_t hdr, inout metadata_t meta, in ingress_intrinsic_metadata_t arrival) {
    action admit(bit<32> seed) {
        meta.admitted = 1;
        meta.seed = seed;
    }

    table router_macs {
        key = {
            arrival.ingress_port: exact @name("port");
            hdr.ethernet.dst:     exact @name("mac");
        }
        actions = { admit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = ROUTER_MACS;
    }

    @hidden
    action destination(bit<1> link_scope) {
        meta.martian_dst = 1;
        meta.link_scope = link_scope;
    }

    @hidden
    action source() {
        meta.martian_src = 1;
    }

    // RFC 1812, section 5.3.7, and RFC 3927, section 7.
#define IPV4_MARTIANS(link, other) const entries = {                          \
        0xe0000000 &&& 0xffffff00: link;                                      \
        0xffffffff &&& 0xffffffff: link;                                      \
        0xa9fe0000 &&& 0xffff0000: link;                                      \
        0xe0000000 &&& 0xf0000000: other;                                     \
        0x7f000000 &&& 0xff000000: other;                                     \
    }
    // RFC 4291, sections 2.5 and 2.7.
#define IPV6_MARTIANS(link, other) const entries = {                          \
        (128w0xff02 << 112) &&& (128w0xffff << 112): link;                    \
        (128w0xfe80 << 112) &&& (128w0xffc0 << 112): link;                    \
        (128w0xff00 << 112) &&& (128w0xff00 << 112): other;                   \
        128w0 &&& ~128w1:                            other;                   \
    }
#define ADDRESS_TABLE(name, address, act, martians)                           \
    @hidden table name {                                                      \
        key = { address: ternary; }                                           \
        actions = { act; NoAction; }                                          \
        const default_action = NoAction;                                      \
        martians                                                              \
    }
    ADDRESS_TABLE(ipv4_destinations, hdr.ipv4.dst, destination, IPV4_MARTIANS(destination(1), destination(0)))
    ADDRESS_TABLE(ipv6_destinations, hdr.ipv6.dst, destination, IPV6_MARTIANS(destination(1), destination(0)))
    ADDRESS_TABLE(ipv4_sources, hdr.ipv4.src, source, IPV4_MARTIANS(source(), source()))
    ADDRESS_TABLE(ipv6_sources, hdr.ipv6.src, source, IPV6_MARTIANS(source(), source()))

    @hidden
    action sound() {
        meta.bridge.sound_ip = 1;
    }

    // RFC 1812, section 5.2.2, but for the frame's length, which the chip does not know yet.
    @hidden
    table ip_headers {
        key = {
            hdr.ipv4.isValid():    ternary;
            hdr.ipv4.version:      ternary;
            hdr.ipv4.ihl:          ternary;
            hdr.ipv4.total_length: ternary;
            meta.bad_checksum:     ternary;
            hdr.ipv6.isValid():    ternary;
            hdr.ipv6.version:      ternary;
        }
        actions = { sound; NoAction; }
        const default_action = NoAction;
        // The packet has fewer words than its header where, after the same bits, ihl has a 1 and the length a 0.
#define SHORTER(same, one) (true, _, (same + one) &&& (16 - one), (4 * same) &&& (0x10000 - 4 * one), _, _, _): NoAction()
        const entries = {
            (true, _, 0 &&& 0xc, _, _, _, _): NoAction();
            (true, _, 4,         _, _, _, _): NoAction();
            SHORTER(0, 8);
            SHORTER(0, 4); SHORTER(8, 4);
            SHORTER(4, 2); SHORTER(8, 2); SHORTER(12, 2);
            SHORTER(4, 1); SHORTER(6, 1); SHORTER(8, 1); SHORTER(10, 1); SHORTER(12, 1); SHORTER(14, 1);
            (true, 4, _, _, false, _,    _): sound();
            (_,    _, _, _, _,     true, 6): sound();
        }
    }

    apply {
        router_macs.apply();
        ip_headers.apply();
        if (hdr.ipv4.isValid()) {
            ipv4_destinations.apply();
            ipv4_sources.apply();
        } else if (hdr.ipv6.isValid()) {
            ipv6_destinations.apply();
            ipv6_sources.apply();
        }
    }
}
