// Packets to and from the switch's own CPU.

// A packet-out leaves by the port that it names, untouched.
control PacketOut(inout headers_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.packet_out.isValid() && hdr.packet_out.egress_port < (bit<16>)CPU_PORT) {
            meta.verdict.kind = Kind.PORT;
            meta.egress_port = (port_t)hdr.packet_out.egress_port;
            hdr.packet_out.setInvalid();
        } else {
            drop_for(meta.verdict, DropReason.MALFORMED);
        }
    }
}

// Each reason has a meter of its own, so that a flood of one kind cannot starve BGP.
meter(PUNT_REASONS, MeterType.packets) punt_meter;
// What claims to be BGP passes its port's meter first, so that a flood of it starves no other port's.
meter(PORTS, MeterType.packets) bgp_port_meter;
// BFD is punted as local, but passes these two in place of that reason's meter.
meter(PORTS, MeterType.packets) bfd_port_meter;
meter(1, MeterType.packets) bfd_meter;

const bit<16> BFD_PORT = 3784;
const bit<2> METER_RED = 2;

control Punt(in headers_t hdr, inout metadata_t meta) {
    apply {
        if (meta.verdict.kind == Kind.CPU) {
            bool tcp = (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_TCP)
                || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_TCP);
            // Only a neighbour can send with a TTL of 255 (RFC 5881, section 5).
            bool udp_from_link = (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_UDP && hdr.ipv4.ttl == 255)
                || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_UDP && hdr.ipv6.hop_limit == 255);
            if (meta.expired) {
                meta.punt_reason = PuntReason.TTL;
            } else if (hdr.ethernet.ether_type == ETHERTYPE_ARP) {
                meta.punt_reason = PuntReason.ARP;
            } else if (tcp && (meta.src_port == BGP_PORT || meta.dst_port == BGP_PORT)) {
                meta.punt_reason = PuntReason.BGP;
            } else if (hdr.icmpv6.isValid() && hdr.icmpv6.message_type >= 133 && hdr.icmpv6.message_type <= 137) {
                meta.punt_reason = PuntReason.ND;  // RFC 4861, section 4
            } else {
                meta.punt_reason = PuntReason.LOCAL;
            }

            bit<2> colour = 0;
            if (udp_from_link && meta.dst_port == BFD_PORT) {
                bfd_port_meter.execute_meter((bit<32>)meta.ingress_port, colour);
                if (colour != METER_RED) {
                    bfd_meter.execute_meter(0, colour);
                }
            } else {
                if (meta.punt_reason == PuntReason.BGP) {
                    bgp_port_meter.execute_meter((bit<32>)meta.ingress_port, colour);
                }
                if (colour != METER_RED) {
                    punt_meter.execute_meter((bit<32>)(bit<8>)meta.punt_reason, colour);
                }
            }
            if (colour == METER_RED) {
                drop_for(meta.verdict, DropReason.METERED);
            } else {
                meta.egress_port = CPU_PORT;
            }
        }
    }
}

// Copies a random part of a port's frames to the CPU, as they were received.
control Sampling(inout metadata_t meta) {
    bit<32> limit = 0;

    // One frame in N is a threshold of 2^32 / N - 1.
    action sample(bit<32> threshold) {
        limit = threshold;
    }

    table sampled_ports {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { sample; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        if (sampled_ports.apply().hit) {
            bit<32> draw;
            random(draw, 0, 0xffffffff);
            if (draw <= limit) {
                bit<2> colour;
                punt_meter.execute_meter((bit<32>)(bit<8>)PuntReason.SAMPLE, colour);
                if (colour != METER_RED) {
                    clone_preserving_field_list(CloneType.I2E, SAMPLE_SESSION, SAMPLE_FIELDS);
                }
            }
        }
    }
}

const bit<32> INSTANCE_INGRESS_CLONE = 1;

control PacketIn(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.egress_port == CPU_PORT) {
            if (std.instance_type == INSTANCE_INGRESS_CLONE) {
                meta.punt_reason = PuntReason.SAMPLE;
            }
            hdr.packet_in = { (bit<8>)meta.punt_reason, (bit<16>)meta.ingress_port, (bit<16>)meta.egress_port };
        }
    }
}
