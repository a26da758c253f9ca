// Makes a forwarded packet ready for its next hop. The TTL follows the uniform
// model (RFC 3443, section 3.1): it passes into a label on a push, and back
// out on a pop.
control Rewrite(inout frame_t hdr, inout metadata_t meta) {
    apply {
        if (meta.verdict.kind != Kind.PORT) {
            return;
        }
        bool swapped = meta.transit == 1 && (meta.path_label != NO_LABEL || meta.next_hop_label != NO_LABEL);
        if (!swapped && !meta.labels_remain && !meta.sound_ip) {
            drop_for(meta.verdict, DropReason.MALFORMED);
            return;
        }
        if (hdr.vlan.isValid()) {
            untag(hdr, meta);
        }

        bit<8> ttl = meta.ttl - 1;

        if (meta.labels_removed >= 1) { hdr.mpls0.setInvalid(); }
        if (meta.labels_removed >= 2) { hdr.mpls1.setInvalid(); }
        if (meta.labels_removed == 3) { hdr.mpls2.setInvalid(); }

        // A swap leaves all that is under the label alone.
        if (!swapped) {
            if (hdr.mpls1.isValid()) {
                hdr.mpls1.ttl = ttl;
            } else if (hdr.mpls2.isValid()) {
                hdr.mpls2.ttl = ttl;
            } else if (hdr.mpls3.isValid()) {
                hdr.mpls3.ttl = ttl;
            } else if (hdr.ipv4.isValid()) {
                hdr.ipv4.ttl = ttl;
                hdr.ethernet.ether_type = ETHERTYPE_IPV4;
                meta.ipv4_changed = true;
            } else {
                hdr.ipv6.hop_limit = ttl;
                hdr.ethernet.ether_type = ETHERTYPE_IPV6;
            }
        }

        bit<1> bottom = (bit<1>)(!meta.labels_remain);
        if (meta.path_label != NO_LABEL) {
            hdr.path_label = { meta.path_label, meta.traffic_class, bottom, ttl };
            hdr.ethernet.ether_type = ETHERTYPE_MPLS;
            bottom = 0;
        }
        if (meta.next_hop_label != NO_LABEL) {
            hdr.next_hop_label = { meta.next_hop_label, meta.traffic_class, bottom, ttl };
            hdr.ethernet.ether_type = ETHERTYPE_MPLS;
        }

        // The address that admitted the frame serves until the egress port names its own.
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ethernet.dst = meta.next_hop_mac;
        meta.routed = true;
        if (meta.next_hop_vlan != 0) {
            hdr.ethernet.src = meta.source_mac;
            meta.routed = false;
            meta.vlan = meta.next_hop_vlan;
            meta.link = 0;
            meta.bridged = meta.egress_port == DROP_PORT;
            meta.tagged = (bit<1>)(!meta.bridged);
        }
    }
}
