// From a class to a group, from a group to a next hop, and from that to a port.
control Forwarding(inout metadata_t meta) {
    direct_counter(CounterType.packets_and_bytes) class_counter;

    table classes {
        key = { meta.verdict.id: exact @name("class_id"); }
        actions = { to_group(meta.verdict); to_next_hop(meta.verdict); @defaultonly NoAction; }
        const default_action = NoAction;
        counters = class_counter;
        size = CLASSES;
    }

    @max_group_size(MAX_GROUP_SIZE)
    action_selector(HashAlgorithm.crc32, GROUP_SLOTS, 32) group_selector;

    table groups {
        key = {
            meta.verdict.id: exact @name("group_id");
            meta.group_hash: selector;
        }
        actions = { to_next_hop(meta.verdict); @defaultonly NoAction; }
        implementation = group_selector;
        size = GROUPS;
    }

    action set_next_hop(port_t port, mac_t mac, label_t label) {
        meta.verdict.kind = Kind.PORT;
        meta.egress_port = port;
        meta.next_hop_mac = mac;
        meta.next_hop_label = label;
    }

    // A port of DROP_PORT has the packet bridged to the MAC. Any other sends it with the VLAN's tag.
    action set_vlan_next_hop(port_t port, mac_t mac, label_t label, vlan_t vlan) {
        set_next_hop(port, mac, label);
        meta.next_hop_vlan = vlan;
    }

    table next_hops {
        key = { meta.verdict.id: exact @name("next_hop_id"); }
        actions = { set_next_hop; set_vlan_next_hop; @defaultonly NoAction; }
        const default_action = NoAction;
        size = NEXT_HOPS;
    }

    apply {
        if (meta.verdict.kind == Kind.CLASS) {
            classes.apply();
        }
        if (meta.verdict.kind == Kind.GROUP) {
            groups.apply();
        }
        if (meta.verdict.kind == Kind.NEXT_HOP) {
            next_hops.apply();
        }
        if (meta.verdict.kind != Kind.PORT && meta.verdict.kind != Kind.CPU && meta.verdict.kind != Kind.DROP) {
            drop_for(meta.verdict, DropReason.UNRESOLVED);
        }
    }
}
