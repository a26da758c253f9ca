// VLANs: learning, forwarding by MAC, flooding and tags.

// The agent learns from copies. It has a source left out of this table now and then, to hear whether that is still there.
control Learning(in frame_t hdr, inout metadata_t meta) {
    action known() {}

    table bridge_sources {
        key = {
            meta.vlan:        exact @name("vlan");
            hdr.ethernet.src: exact @name("mac");
            meta.link:        exact @name("link");
        }
        actions = { known; @defaultonly NoAction; }
        const default_action = NoAction;
        size = BRIDGE_MACS;
    }

    apply {
        if (meta.learnable && bridge_sources.apply().miss) {
            meta.copy_reason = PUNT_LEARN;
        }
    }
}

@hidden
action untag(inout frame_t hdr, inout metadata_t meta) {
    meta.priority = hdr.vlan.priority;
    hdr.ethernet.ether_type = hdr.vlan.ether_type;
    hdr.vlan.setInvalid();
}

control Bridging(inout frame_t hdr, inout metadata_t meta) {
    link_t out_link = 0;

    action to_port(port_t port) {
        meta.verdict.kind = Kind.PORT;
        meta.egress_port = port;
    }

    action bridge_to_port(link_t link, bit<1> tagged, port_t port) {
        out_link = link;
        meta.tagged = tagged;
        to_port(port);
    }

    action bridge_to_bundle(link_t link, bit<1> tagged) {
        out_link = link;
        meta.tagged = tagged;
        drop_for(meta.verdict, DropReason.UNRESOLVED);
    }

    // A VLAN's multicast group has its id. Each replica's instance is its link, and below that whether it is tagged.
    action flood() {
        meta.flood = meta.vlan;
        to_port(DROP_PORT);
    }

    table bridge_macs {
        key = {
            meta.vlan:        exact @name("vlan");
            hdr.ethernet.dst: exact @name("mac");
        }
        actions = { bridge_to_port; bridge_to_bundle; @defaultonly flood; }
        const default_action = flood;
        size = BRIDGE_MACS;
    }

    // The low bits of the hash have chosen among a group's slots.
    bit<6> bucket = meta.slice_hash[31:26];

    table bundle_ports {
        key = {
            out_link: exact @name("link");
            bucket:   exact @name("bucket");
        }
        actions = { to_port; @defaultonly NoAction; }
        const default_action = NoAction;
        size = BUNDLE_BUCKETS;
    }

    apply {
        if (meta.verdict.kind == Kind.CPU) {
            meta.copied = true;
            meta.copy_reason = meta.punt_reason;
        }
        if (hdr.vlan.isValid()) {
            untag(hdr, meta);
        }
        switch (bridge_macs.apply().action_run) {
            bridge_to_bundle: { bundle_ports.apply(); }
        }
        if (out_link != 0 && out_link == meta.link) {
            drop_for(meta.verdict, DROP_SAME_LINK);
        }
    }
}

control Tagging(inout frame_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.flood != 0) {
            if (std.egress_rid[15:1] == meta.link) {
                mark_to_drop(std);
                exit;
            }
            meta.tagged = std.egress_rid[0:0];
        }
        if (meta.tagged == 1) {
            hdr.vlan = { meta.priority, meta.vlan, hdr.ethernet.ether_type };
            hdr.ethernet.ether_type = ETHERTYPE_VLAN;
        }
    }
}
