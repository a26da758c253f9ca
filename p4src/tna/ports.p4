// The two ends of the pipeline: counting at the ports, and leaving by one.

control Arrival(inout metadata_t meta, in ingress_intrinsic_metadata_t arrival) {
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS_AND_BYTES) ingress_port_counter;

    apply {
        meta.ingress_port[8:0] = arrival.ingress_port;
        ingress_port_counter.count(arrival.ingress_port);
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
    action drop() {
        deparser.drop_ctl = 1;
        meta.sample_egress = REPORTED_DROP;
        drop_counter.count(meta.drop_reason);
    }

    @hidden
    action blame(bit<3> reason) {
        meta.drop_reason = reason;
    }

    // Whatever else does not reach a port has met an id that is not there.
    @hidden
    table causes {
        key = {
            meta.ruling:       ternary;
            meta.verdict.kind: ternary;
        }
        actions = { blame; NoAction; }
        const default_action = blame(DROP_INDEX(UNRESOLVED));
        const entries = {
            (Kind.DROP, _):          NoAction();
            (Kind.CPU,  _):          blame(DROP_INDEX(METERED));
            (_,         Kind.LABEL): blame(DROP_INDEX(NO_ROUTE));
            (_,         Kind.DROP):  blame(DROP_INDEX(DISCARDED));
        }
    }

    @hidden
    table fates {
        key = {
            meta.ruling:      ternary;
            meta.resolved:    ternary;
            meta.port_colour: ternary;
            meta.colour:      ternary;
        }
        actions = { forward; punt; drop; NoAction; }
        const default_action = NoAction;
        const entries = {
            (Kind.PORT, 1, _,   _):   forward();
            (Kind.CPU,  _, RED, _):   drop();
            (Kind.CPU,  _, _,   RED): drop();
            (Kind.CPU,  _, _,   _):   punt();
            (_,         _, _,   _):   drop();
        }
    }

    apply {
        causes.apply();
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
        egress_port_counter.count(departure.egress_port);
    }
}
