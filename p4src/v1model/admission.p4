// Checks the headers, and decides whether the frame is for this router at all.
control Admission(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    bool admitted = false;

    action admit(bit<32> seed) {
        admitted = true;
        meta.seed = seed;
    }

    table router_macs {
        key = {
            meta.ingress_port: exact @name("port");
            hdr.ethernet.dst:  exact @name("mac");
        }
        actions = { admit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = ROUTER_MACS;
    }

    apply {
        // For an address that no router forwards beyond the link.
        bool link_scope = false;

        if (hdr.ipv4.isValid()) {
            // RFC 1812, section 5.2.2.
            meta.sound_ip = hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5 && std.checksum_error == 0
                && hdr.ipv4.total_length >= ((bit<16>)hdr.ipv4.ihl << 2)
                && meta.ip_offset + (bit<32>)hdr.ipv4.total_length <= std.packet_length;
            link_scope = hdr.ipv4.dst[31:8] == 0xe00000 || hdr.ipv4.dst == 0xffffffff
                || hdr.ipv4.dst[31:16] == 0xa9fe;
            meta.ttl = hdr.ipv4.ttl;
            meta.dscp = hdr.ipv4.dscp;
        } else if (hdr.ipv6.isValid()) {
            meta.sound_ip = hdr.ipv6.version == 6
                && meta.ip_offset + 40 + (bit<32>)hdr.ipv6.payload_length <= std.packet_length;
            link_scope = hdr.ipv6.dst[127:112] == 0xff02 || hdr.ipv6.dst[127:118] == 0x3fa;
            meta.ttl = hdr.ipv6.hop_limit;
            meta.dscp = hdr.ipv6.dscp;
        }
        meta.traffic_class = meta.dscp[5:3];

        if (!hdr.ethernet.isValid()) {
            drop_for(meta.verdict, DropReason.MALFORMED);
        } else {
            router_macs.apply();
            bool heard = admitted || hdr.ethernet.dst[40:40] == 1;
            bool for_link = hdr.ethernet.ether_type == ETHERTYPE_ARP
                || (link_scope && meta.sound_ip && !hdr.mpls0.isValid());
            if (heard && for_link) {
                meta.verdict.kind = Kind.CPU;
            } else if (admitted && (hdr.ethernet.ether_type == ETHERTYPE_IPV4
                    || hdr.ethernet.ether_type == ETHERTYPE_IPV6 || hdr.ethernet.ether_type == ETHERTYPE_MPLS)) {
                meta.verdict.kind = Kind.ROUTE;
            } else {
                drop_for(meta.verdict, DropReason.NOT_ADMITTED);
            }
        }
    }
}
