// A parser error drops nothing by itself: what follows a label need not be IP,
// and a router does not care for a short TCP header. Admission decides.
parser ParseFrame(packet_in packet, out frame_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_cpu;
            default:  ethernet;
        }
    }

    state from_cpu {
        packet.extract(hdr.packet_out);
        transition select(hdr.packet_out.egress_port) {
            PROBE_PORTS &&& 0xfe00: probe;
            VLAN_PORTS &&& 0xf000:  ethernet;
            default:                accept;
        }
    }

    state probe {
        meta.probe = true;
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        meta.ip_offset = 14;
        meta.ether_type = hdr.ethernet.ether_type;
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_MPLS: mpls0;
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            ETHERTYPE_VLAN: vlan;
            default:        accept;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.ip_offset = 18;
        meta.tag = hdr.vlan.id;
        meta.ether_type = hdr.vlan.ether_type;
        transition select(hdr.vlan.ether_type) {
            ETHERTYPE_MPLS: mpls0;
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            default:        accept;
        }
    }

    state mpls0 {
        packet.extract(hdr.mpls0);
        meta.ip_offset = meta.ip_offset + 4;
        transition select(hdr.mpls0.bottom) { 1: under_labels; default: mpls1; }
    }

    state mpls1 {
        packet.extract(hdr.mpls1);
        meta.ip_offset = meta.ip_offset + 4;
        meta.label1 = hdr.mpls1.label;
        transition select(hdr.mpls1.bottom) { 1: under_labels; default: mpls2; }
    }

    state mpls2 {
        packet.extract(hdr.mpls2);
        meta.ip_offset = meta.ip_offset + 4;
        meta.label2 = hdr.mpls2.label;
        transition select(hdr.mpls2.bottom) { 1: under_labels; default: mpls3; }
    }

    state mpls3 {
        packet.extract(hdr.mpls3);
        meta.ip_offset = meta.ip_offset + 4;
        meta.label3 = hdr.mpls3.label;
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
        transition select(hdr.ipv4.ihl) {
            5:         ipv4_payload;
            4:         accept;  // under five words: malformed
            0 &&& 0xc: accept;
            default:   ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.ihl - 5) << 5);
        transition ipv4_payload;
    }

    // No fragment is hashed on its ports, not even the first, so all take one path.
    state ipv4_payload {
        transition select(hdr.ipv4.more_fragments, hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, 0, PROTOCOL_TCP):  ports;
            (0, 0, PROTOCOL_UDP):  ports;
            (0, 0, PROTOCOL_SCTP): ports;
            (1, 0, PROTOCOL_TCP):  first_fragment;
            (1, 0, PROTOCOL_UDP):  first_fragment;
            (1, 0, PROTOCOL_SCTP): first_fragment;
            default:               accept;
        }
    }

    state first_fragment {
        packet.extract(hdr.ports);
        transition accept;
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

control EmitFrame(packet_out packet, in frame_t hdr) {
    apply {
        packet.emit(hdr);
    }
}
