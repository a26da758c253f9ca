// The interface that a routed packet leaves by: its MTU and, in a VLAN, its MAC.

const bit<32> LEAST_MTU = 1280;

control Leaving(in frame_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    // An MTU of 0 is not checked.
    action set_interface(mac_t mac, bit<16> mtu) {
        meta.source_mac = mac;
        meta.mtu = mtu;
    }

    table interfaces {
        key = {
            meta.egress_port:   exact @name("port");
            meta.next_hop_vlan: exact @name("vlan");
        }
        actions = { set_interface; @defaultonly NoAction; }
        const default_action = NoAction;
        size = ATTACHMENTS;
    }

    apply {
        if (interfaces.apply().miss) {
            if (meta.next_hop_vlan != 0) {
                drop_for(meta.verdict, DropReason.UNRESOLVED);
            }
        } else if (meta.mtu != 0) {
            // The sender is told what is left for its IP packet beside the labels.
            bit<16> labels = (bit<16>)meta.ip_offset - 14 - ((bit<16>)meta.labels_removed << 2);
            if (hdr.vlan.isValid()) { labels = labels - 4; }
            if (meta.path_label != NO_LABEL) { labels = labels + 4; }
            if (meta.next_hop_label != NO_LABEL) { labels = labels + 4; }
            meta.mtu = meta.mtu - labels;
            if (std.packet_length - meta.ip_offset > (bit<32>)meta.mtu) {
                drop_for(meta.verdict, DROP_TOO_BIG);
                meta.copy_reason = PUNT_TOO_BIG;
            }
        }
    }
}
