// Packets to and from the switch's own CPU.

// A packet-out leaves by the port that it names, untouched.
control PacketOut(inout headers_t hdr, inout ingress_intrinsic_metadata_for_tm_t queue) {
    apply {
        queue.ucast_egress_port = hdr.packet_out.egress_port[8:0];
        queue.bypass_egress = 1;
    }
}

const bit<8> RED = (bit<8>)MeterColor_t.RED;

// The meters are those of v1model. A packet passes each once at most, so one that is punted is not sampled.
control Metering(in headers_t hdr, inout metadata_t meta, in ingress_intrinsic_metadata_t arrival) {
    Meter<bit<8>>(PUNT_REASONS, MeterType_t.PACKETS) punt_meter;
    Meter<port_t>(PORTS, MeterType_t.PACKETS) bgp_port_meter;
    Random<bit<32>>() dice;

    // One frame in N is a threshold of 2^32 / N - 1.
    action sample(bit<32> threshold) {
        meta.margin = threshold |-| meta.draw;
    }

    table sampled_ports {
        key = { arrival.ingress_port: exact @name("port"); }
        actions = { sample; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    @hidden
    action because(bit<8> reason) {
        meta.punt_reason = reason;
    }

#define BECAUSE(reason) because((bit<8>)PuntReason.reason)
    @hidden
    table reasons {
        key = {
            meta.ruling:             ternary;
            meta.expired:            ternary;
            hdr.ethernet.ether_type: ternary;
            hdr.ipv4.isValid():      ternary;
            hdr.ipv4.protocol:       ternary;
            hdr.ipv6.next_header:    ternary;
            meta.src_port:           ternary;
            meta.dst_port:           ternary;
            hdr.icmpv6.isValid():    ternary;
            hdr.icmpv6.message_type: ternary;
        }
        actions = { because; }
        const default_action = BECAUSE(SAMPLE);
        // ND is the types 133 to 137 (RFC 4861, section 4).
        const entries = {
            (Kind.CPU, 1, _,             _,     _,            _,            _,        _,        _,    _):            BECAUSE(TTL);
            (Kind.CPU, _, ETHERTYPE_ARP, _,     _,            _,            _,        _,        _,    _):            BECAUSE(ARP);
            (Kind.CPU, _, _,             true,  PROTOCOL_TCP, _,            BGP_PORT, _,        _,    _):            BECAUSE(BGP);
            (Kind.CPU, _, _,             true,  PROTOCOL_TCP, _,            _,        BGP_PORT, _,    _):            BECAUSE(BGP);
            (Kind.CPU, _, _,             false, _,            PROTOCOL_TCP, BGP_PORT, _,        _,    _):            BECAUSE(BGP);
            (Kind.CPU, _, _,             false, _,            PROTOCOL_TCP, _,        BGP_PORT, _,    _):            BECAUSE(BGP);
            (Kind.CPU, _, _,             _,     _,            _,            _,        _,        true, 133):          BECAUSE(ND);
            (Kind.CPU, _, _,             _,     _,            _,            _,        _,        true, 134 &&& 0xfe): BECAUSE(ND);
            (Kind.CPU, _, _,             _,     _,            _,            _,        _,        true, 136 &&& 0xfe): BECAUSE(ND);
            (Kind.CPU, _, _,             _,     _,            _,            _,        _,        _,    _):            BECAUSE(LOCAL);
        }
    }

    apply {
        meta.draw = dice.get();
        sampled_ports.apply();
        reasons.apply();
        if (meta.punt_reason == (bit<8>)PuntReason.BGP) {
            meta.port_colour = bgp_port_meter.execute(arrival.ingress_port);
        }
        if (meta.margin != 0) {
            meta.sampled = 1;
        }
        if (meta.port_colour != RED && (meta.ruling == Kind.CPU || meta.sampled == 1)) {
            meta.colour = punt_meter.execute(meta.punt_reason);
        }
    }
}
