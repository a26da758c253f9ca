// Metadata starts at zero by itself, and headers do not.
#define START_BRIDGE(mark)                                                    \
    meta.bridge.setValid();                                                   \
    meta.bridge = { mark, 0, 0, 0, 0, 0, 0, 0, 0 };                           \
    hdr.next_hop_label.setValid();                                            \
    hdr.next_hop_label = { NO_LABEL, 0, 0, 0 };                               \
    hdr.path_label.setValid();                                                \
    hdr.path_label = { NO_LABEL, 0, 0, 0 }

parser ParseFrame(packet_in packet, out headers_t hdr, out metadata_t meta, out ingress_intrinsic_metadata_t arrival) {
    Checksum() checksum;

    state start {
        packet.extract(arrival);
        packet.advance(PORT_METADATA_SIZE);
        meta.verdict.kind = Kind.ROUTE;
        transition select(arrival.ingress_port) {
            CPU_PORT: from_cpu;
            default:  ethernet;
        }
    }

    state from_cpu {
        packet.extract(hdr.packet_out);
        START_BRIDGE(UNTOUCHED);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        START_BRIDGE(TO_REWRITE);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_MPLS: mpls0;
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            default:        accept;
        }
    }

    state mpls0 {
        packet.extract(hdr.mpls0);
        transition select(hdr.mpls0.bottom) { 1: under_labels; default: mpls1; }
    }

    state mpls1 {
        packet.extract(hdr.mpls1);
        transition select(hdr.mpls1.bottom) { 1: under_labels; default: mpls2; }
    }

    state mpls2 {
        packet.extract(hdr.mpls2);
        transition select(hdr.mpls2.bottom) { 1: under_labels; default: mpls3; }
    }

    state mpls3 {
        packet.extract(hdr.mpls3);
        transition select(hdr.mpls3.bottom) { 1: under_labels; default: accept; }
    }

    // RFC 4928, section 2: the first four bits tell IP from anything else.
    state under_labels {
        transition select(packet.lookahead<bit<4>>()) {
            4:       ipv4;
            6:       ipv6;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        checksum.add(hdr.ipv4);
        transition select(hdr.ipv4.ihl) {
            5:         ipv4_checked;
            4:         accept;  // under five words: malformed
            0 &&& 0xc: accept;
            default:   ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, (bit<32>)(hdr.ipv4.ihl - 5) * 32);
        checksum.add(hdr.ipv4_options);
        transition ipv4_checked;
    }

    // No fragment shows its ports, not even the first, so all take one path.
    state ipv4_checked {
        meta.bad_checksum = checksum.verify();
        transition select(hdr.ipv4.more_fragments, hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, 0, PROTOCOL_TCP):  ports;
            (0, 0, PROTOCOL_UDP):  ports;
            (0, 0, PROTOCOL_SCTP): ports;
            default:               accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        transition select(hdr.ipv6.next_header) {
            PROTOCOL_TCP:    ports;
            PROTOCOL_UDP:    ports;
            PROTOCOL_SCTP:   ports;
            PROTOCOL_ICMPV6: icmpv6;
            default:         accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        meta.src_port = hdr.ports.src;
        meta.dst_port = hdr.ports.dst;
        transition accept;
    }

    state icmpv6 {
        packet.extract(hdr.icmpv6);
        transition accept;
    }
}

control EmitFrame(packet_out packet, inout headers_t hdr, in metadata_t meta, in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Mirror() mirror;

    apply {
        if (deparser.mirror_type == SAMPLE_MIRROR) {
            mirror.emit<packet_in_h>(meta.sample_session, { meta.punt_reason, meta.ingress_port, meta.sample_egress });
        }
        packet.emit(meta.bridge);
        packet.emit(hdr.next_hop_label);
        packet.emit(hdr.path_label);
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.mpls0);
        packet.emit(hdr.mpls1);
        packet.emit(hdr.mpls2);
        packet.emit(hdr.mpls3);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.ports);
        packet.emit(hdr.icmpv6);
    }
}
