// The two ends of the pipeline: counting at the ports, and leaving by one.

control Arrival(inout metadata_t meta, in ingress_intrinsic_metadata_t arrival) {
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS_AND_BYTES) ingress_port_counter;

    apply {
        meta.ingress_port[8:0] = arrival.ingress_port;
        ingress_port_counter.count(arrival.ingress_port, FCS_BYTES);
    }
}

control Dispatch(inout headers_t hdr, inout metadata_t meta, inout ingress_intrinsic_metadata_for_deparser_t deparser,
                 inout ingress_intrinsic_metadata_for_tm_t queue) {
    Counter<bit<64>, bit<3>>(DROP_REASONS, CounterType_t.PACKETS_AND_BYTES) drop_counter;

    @hidden
    action forward() {
        queue.ucast_egress_port = meta.egress_port;
        meta.sample_egress[8:0] = meta.egress_port;
    }

    @hidden
    action punt() {
        queue.ucast_egress_port = CPU_PORT;
        queue.bypass_egress = 1;
        meta.bridge.setInvalid();
        hdr.next_hop_label.setInvalid();
        hdr.path_label.setInvalid();
        hdr.packet_in.setValid();
        hdr.packet_in = { meta.punt_reason, meta.ingress_port, REPORTED_CPU };
    }

    @hidden
    action drop(bit<3> reason) {
        deparser.drop_ctl = 1;
        meta.sample_egress = REPORTED_DROP;
        drop_counter.count(reason, FCS_BYTES);
    }

#define DROP(reason) drop(DROP_INDEX(reason))
#define REFUSED(reason) (Kind.DROP, DROP_INDEX(reason), _, _, _, _, _, _, _, _, _): DROP(reason)
    @hidden
    table fates {
        key = {
            meta.ruling:               ternary;
            meta.drop_reason:          ternary;
            meta.port_colour:          ternary;
            meta.colour:               ternary;
            meta.resolved:             ternary;
            meta.verdict.kind:         ternary;
            meta.bridge.transit:       ternary;
            meta.bridge.labels_remain: ternary;
            meta.bridge.sound_ip:      ternary;
            hdr.path_label.label:      ternary;
            hdr.next_hop_label.label:  ternary;
        }
        actions = { forward; punt; drop; @defaultonly NoAction; }
        const default_action = NoAction;
        const entries = {
            REFUSED(NOT_ADMITTED); REFUSED(MALFORMED); REFUSED(MARTIAN); REFUSED(NO_ROUTE); REFUSED(DISCARDED);
            (Kind.CPU, _, RED, _,   _, _,          _, _, _, _,        _):        DROP(METERED);
            (Kind.CPU, _, _,   RED, _, _,          _, _, _, _,        _):        DROP(METERED);
            (Kind.CPU, _, _,   _,   _, _,          _, _, _, _,        _):        punt();
            // Its last label would come off, with no sound IP under it.
            (_,        _, _,   _,   1, _,          1, 0, 0, NO_LABEL, NO_LABEL): DROP(MALFORMED);
            (_,        _, _,   _,   1, _,          _, _, _, _,        _):        forward();
            (_,        _, _,   _,   _, Kind.LABEL, _, _, _, _,        _):        DROP(NO_ROUTE);
            (_,        _, _,   _,   _, Kind.DROP,  _, _, _, _,        _):        DROP(DISCARDED);
            // Whatever else does not reach a port has met an id that is not there.
            (_,        _, _,   _,   _, _,          _, _, _, _,        _):        DROP(UNRESOLVED);
        }
    }

    apply {
        fates.apply();
        if (meta.sampled == 1 && meta.ruling != Kind.CPU && meta.colour != RED) {
            deparser.mirror_type = SAMPLE_MIRROR;
            meta.sample_session = SAMPLE_SESSION;
        }
    }
}

control Departure(in egress_intrinsic_metadata_t departure) {
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS_AND_BYTES) egress_port_counter;

    apply {
        egress_port_counter.count(departure.egress_port, BRIDGE_BYTES + FCS_BYTES);
    }
}
