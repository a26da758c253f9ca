// From a class to a group, from a group to a next hop, and from that to a port.
control Forwarding(inout headers_t hdr, inout metadata_t meta) {
    DirectCounter<bit<64>>(CounterType_t.PACKETS_AND_BYTES) class_counter;

    // On this chip an action has to count, so this table has its own.
    action class_to_group(id_t group_id) {
        to_group(meta.verdict, group_id);
        class_counter.count(FCS_BYTES);
    }

    action class_to_next_hop(id_t next_hop_id) {
        to_next_hop(meta.verdict, next_hop_id);
        class_counter.count(FCS_BYTES);
    }

    table classes {
        key = { meta.verdict.id: exact @name("class_id"); }
        actions = { class_to_group; class_to_next_hop; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = class_counter;
        size = CLASSES;
    }

    Hash<bit<32>>(HashAlgorithm_t.CRC32) group_crc;
    ActionProfile(GROUP_SLOTS) group_selector;
    ActionSelector(group_selector, group_crc, SelectorMode_t.FAIR, MAX_GROUP_SIZE, GROUPS) group_choice;

    table groups {
        key = {
            meta.verdict.id: exact @name("group_id");
            meta.group_hash: selector;
        }
        actions = { to_next_hop(meta.verdict); @defaultonly NoAction; }
        implementation = group_choice;
        size = GROUPS;
    }

    action set_next_hop(port_t port, mac_t mac, label_t label) {
        meta.resolved = 1;
        meta.egress_port = port;
        meta.bridge.next_hop_mac = mac;
        hdr.next_hop_label.label = label;
    }

    table next_hops {
        key = { meta.verdict.id: exact @name("next_hop_id"); }
        actions = { set_next_hop; @defaultonly NoAction; }
        const default_action = NoAction;
        size = NEXT_HOPS;
    }

    apply {
        if (meta.verdict.kind == Kind.CLASS && meta.ruling == Kind.PORT) {
            classes.apply();
        }
        if (meta.verdict.kind == Kind.GROUP) {
            groups.apply();
        }
        if (meta.verdict.kind == Kind.NEXT_HOP) {
            next_hops.apply();
        }
    }
}
