// Packets to and from the switch's own CPU.

// A packet-out leaves by the port that it names, untouched.
control PacketOut(in headers_t hdr, inout metadata_t meta) {
    @hidden
    action send() {
        meta.ruling = Kind.PORT;
        meta.resolved = 1;
        meta.egress_port = hdr.packet_out.egress_port[8:0];
    }

    @hidden
    action refuse() {
        meta.ruling = Kind.DROP;
        meta.drop_reason = DROP_INDEX(MALFORMED);
    }

    // A port's number is two bits for its pipe, and seven that count to 71.
    @hidden
    table exits {
        key = { hdr.packet_out.egress_port: ternary; }
        actions = { send; refuse; }
        const default_action = refuse;
        const entries = {
            (bit<16>)CPU_PORT: refuse();
            0 &&& 0xfe40:      send();
            64 &&& 0xfe78:     send();
        }
    }

    apply {
        exits.apply();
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
