// Packets to and from the switch's own CPU.

// A packet-out leaves by the port that it names, or is bridged in the VLAN that it names.
control PacketOut(inout frame_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.packet_out.isValid() && hdr.packet_out.egress_port < (bit<16>)CPU_PORT) {
            meta.verdict.kind = Kind.PORT;
            meta.egress_port = (port_t)hdr.packet_out.egress_port;
            hdr.packet_out.setInvalid();
        } else if (hdr.ethernet.isValid()) {
            meta.vlan = (vlan_t)hdr.packet_out.egress_port;
            meta.bridged = true;
            hdr.packet_out.setInvalid();
        } else {
            drop_for(meta.verdict, DropReason.MALFORMED);
        }
    }
}

// Each reason has a meter of its own, so that a flood of one kind cannot starve BGP.
meter(ALL_PUNT_REASONS, MeterType.packets) punt_meter;
// What claims to be BGP passes its port's meter first, so that a flood of it starves no other port's.
meter(PORTS, MeterType.packets) bgp_port_meter;
// BFD is punted as local, but passes these two in place of that reason's meter.
meter(PORTS, MeterType.packets) bfd_port_meter;
meter(1, MeterType.packets) bfd_meter;

// LACP passes its port's first too.
meter(PORTS, MeterType.packets) lacp_port_meter;

const bit<16> BFD_PORT    = 3784;
const bit<16> DHCP_PORT   = 67;
const bit<16> DHCPV6_PORT = 547;
const bit<2> METER_RED = 2;

control Punt(in frame_t hdr, inout metadata_t meta) {
    apply {
        if (meta.verdict.kind == Kind.CPU) {
            bool tcp = (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_TCP)
                || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_TCP);
            // Only a neighbour can send with a TTL of 255 (RFC 5881, section 5).
            bool udp_from_link = (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_UDP && hdr.ipv4.ttl == 255)
                || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_UDP && hdr.ipv6.hop_limit == 255);
            if (meta.expired) {
                meta.punt_reason = PuntReason.TTL;
            } else if (meta.ether_type == ETHERTYPE_ARP) {
                meta.punt_reason = PuntReason.ARP;
            } else if (tcp && (meta.src_port == BGP_PORT || meta.dst_port == BGP_PORT)) {
                meta.punt_reason = PuntReason.BGP;
            } else if (IS_ND(hdr)) {
                meta.punt_reason = PuntReason.ND;
            } else if (!tcp && (meta.dst_port == DHCP_PORT || meta.dst_port == DHCPV6_PORT)) {
                meta.punt_reason = PUNT_DHCP;
            } else if (meta.ether_type == ETHERTYPE_SLOW) {
                meta.punt_reason = PUNT_LACP;
            } else if (meta.ether_type == ETHERTYPE_LLDP) {
                meta.punt_reason = PUNT_LLDP;
            } else if (meta.ether_type == ETHERTYPE_LOOP) {
                meta.punt_reason = PUNT_LOOP;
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
                } else if (meta.punt_reason == PUNT_LACP) {
                    lacp_port_meter.execute_meter((bit<32>)meta.ingress_port, colour);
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

// Copies a frame to the CPU, as it was received: to learn from, to complain of, or as one of a port's random samples.
control Copying(inout metadata_t meta) {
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

    action report_unreachable() {
        meta.copy_reason = PUNT_UNREACHABLE;
    }

    table reporting_ports {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { report_unreachable; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        if (meta.verdict.kind == Kind.DROP && meta.verdict.id == (id_t)DropReason.NO_ROUTE && meta.transit == 0) {
            reporting_ports.apply();
        }
        // A punted frame teaches its source by itself.
        if (!meta.copied && (meta.copy_reason == PuntReason.LOCAL || meta.verdict.kind == Kind.CPU)) {
            if (sampled_ports.apply().miss) {
                return;
            }
            bit<32> draw;
            random(draw, 0, 0xffffffff);
            if (draw > limit) {
                return;
            }
            meta.copy_reason = PuntReason.SAMPLE;
        }
        bit<2> colour = 0;
        if (!meta.copied) {
            punt_meter.execute_meter((bit<32>)(bit<8>)meta.copy_reason, colour);
        }
        if (colour != METER_RED) {
            clone_preserving_field_list(CloneType.I2E, COPY_SESSION, COPY_FIELDS);
        }
    }
}

const bit<32> INSTANCE_INGRESS_CLONE = 1;

control PacketIn(inout frame_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    apply {
        if (std.egress_port == CPU_PORT) {
            if (std.instance_type == INSTANCE_INGRESS_CLONE) {
                meta.punt_reason = meta.copy_reason;
            }
            hdr.packet_in = { (bit<8>)meta.punt_reason, (bit<16>)meta.ingress_port, (bit<16>)meta.egress_port };
            if (meta.punt_reason == PUNT_TOO_BIG) {
                hdr.packet_in.egress_port = meta.mtu;
            }
        }
    }
}
