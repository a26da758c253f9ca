// The two ends of the pipeline: counting at the ports, and leaving by one.

control Arrival(inout metadata_t meta, inout standard_metadata_t std) {
    counter(PORTS, CounterType.packets_and_bytes) ingress_port_counter;

    apply {
        // A packet is dropped unless Dispatch says otherwise: bmv2 ends ingress at
        // once when a group is empty, and it would then leave by port 0.
        std.egress_spec = DROP_PORT;
        meta.ingress_port = std.ingress_port;
        ingress_port_counter.count((bit<32>)std.ingress_port);
    }
}

control Dispatch(inout metadata_t meta, inout standard_metadata_t std) {
    counter(ALL_DROP_REASONS, CounterType.packets_and_bytes) drop_counter;

    apply {
        if (meta.verdict.kind == Kind.DROP) {
            drop_counter.count((bit<32>)meta.verdict.id);
            meta.egress_port = DROP_PORT;
        } else {
            std.egress_spec = meta.egress_port;
            std.mcast_grp = (bit<16>)meta.flood;
        }
    }
}

control Departure(inout frame_t hdr, in metadata_t meta, in standard_metadata_t std) {
    counter(PORTS, CounterType.packets_and_bytes) egress_port_counter;

    action set_source_mac(mac_t mac) {
        hdr.ethernet.src = mac;
    }

    table port_macs {
        key = { std.egress_port: exact @name("port"); }
        actions = { set_source_mac; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        if (meta.routed) {
            port_macs.apply();
        }
        egress_port_counter.count((bit<32>)std.egress_port);
    }
}
