// To all level 1 routers, all level 2 ones, or all of either (ISO 10589).
#define IS_IS(hdr) (hdr.ethernet.dst[47:1] == 0xc06100000a || hdr.ethernet.dst == 0x09002b000005)

// Checks the headers, and decides whether the frame is for this router at all.
control Admission(in frame_t hdr, inout metadata_t meta, in standard_metadata_t std) {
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

    mac_t own_mac = 0;
    bit<1> closed = 0;

    // With a VLAN of 0 the frame is only routed.
    action attach(mac_t mac, bit<32> seed, acl_t acl, vlan_t vlan, link_t link, bit<1> blocked) {
        own_mac = mac;
        closed = blocked;
        admitted = hdr.ethernet.dst == mac;
        meta.seed = seed;
        meta.attached = true;
        meta.acl = acl;
        meta.vlan = vlan;
        meta.link = link;
    }

    // For all but the plain routed ports, whose packets so pay for none of it.
    table attachments {
        key = {
            meta.ingress_port: exact @name("port");
            meta.tag:          exact @name("tag");
        }
        actions = { attach; @defaultonly NoAction; }
        const default_action = NoAction;
        size = ATTACHMENTS;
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
            return;
        }
        if (!hdr.vlan.isValid()) {
            router_macs.apply();
        }
        bool heard = admitted;
        if (!admitted) {
            attachments.apply();
            bool group = hdr.ethernet.dst[40:40] == 1;
            heard = admitted || (group && (meta.attached || !hdr.vlan.isValid()));
            if (group && (hdr.ethernet.ether_type == ETHERTYPE_SLOW || hdr.ethernet.ether_type == ETHERTYPE_LLDP)) {
                meta.verdict.kind = Kind.CPU;
                return;
            }
            if (meta.vlan != 0) {
                if (meta.ether_type == ETHERTYPE_LOOP && hdr.ethernet.src == own_mac) {
                    meta.verdict.kind = Kind.CPU;
                    return;
                } else if (closed == 1 && !meta.probe) {
                    drop_for(meta.verdict, DROP_BLOCKED);
                    return;
                } else if (hdr.ethernet.src[40:40] == 1 || meta.ether_type == ETHERTYPE_VLAN) {
                    // A second tag would take the frame into another VLAN once the first is off.
                    drop_for(meta.verdict, DropReason.MALFORMED);
                    return;
                }
                // IEEE 802.1Q, table 8-1. Spanning tree's own address passes, so that other bridges still see loops.
                bool reserved = hdr.ethernet.dst[47:4] == 0x0180c200000 && hdr.ethernet.dst[3:0] != 0;
                meta.bridged = !admitted && !reserved;
                meta.learnable = true;
            }
        }

        if (heard && (meta.ether_type == ETHERTYPE_ARP || (!admitted && !meta.bridged && IS_IS(hdr)) || (link_scope && meta.sound_ip && !hdr.mpls0.isValid()))) {
            meta.verdict.kind = Kind.CPU;
        } else if (admitted && (meta.ether_type == ETHERTYPE_IPV4 || meta.ether_type == ETHERTYPE_IPV6 || meta.ether_type == ETHERTYPE_MPLS)) {
            meta.verdict.kind = Kind.ROUTE;
        } else {
            drop_for(meta.verdict, DropReason.NOT_ADMITTED);
        }
    }
}
