// Egress makes a forwarded packet ready for its next hop. Its parser leaves out
// the labels that come off, and a sample or a packet-out passes as it is.

parser ParseRouted(packet_in packet, out egress_headers_t hdr, out egress_metadata_t meta, out egress_intrinsic_metadata_t departure) {
    state start {
        packet.extract(departure);
        meta.ipv4_changed = false;
        transition select(packet.lookahead<bit<8>>()) { TO_REWRITE: bridged; UNTOUCHED: untouched; default: accept; }
    }

    state untouched {
        packet.advance(8 * BRIDGE_BYTES);
        transition accept;
    }

    state bridged {
        packet.extract(hdr.bridge);
        packet.extract(hdr.next_hop_label);
        packet.extract(hdr.path_label);
        packet.extract(hdr.ethernet);
        transition select(hdr.bridge.labels_removed) { 1: skip_one; 2: skip_two; 3: skip_three; default: rest; }
    }

    state skip_one   { packet.advance(32); transition rest; }
    state skip_two   { packet.advance(64); transition rest; }
    state skip_three { packet.advance(96); transition rest; }

    state rest {
        transition select(hdr.bridge.labels_remain, hdr.bridge.sound_ip, packet.lookahead<bit<4>>()) {
            (1, _, _): kept_label;
            (0, 1, 4): ipv4;
            (0, 1, 6): ipv6;
            default:   accept;
        }
    }

    state kept_label {
        packet.extract(hdr.kept_label);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.ihl) {
            5:         accept;
            4:         accept;
            0 &&& 0xc: accept;
            default:   ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, (bit<32>)(hdr.ipv4.ihl - 5) * 32);
        transition accept;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        transition accept;
    }
}

#define PUSHES (hdr.path_label.isValid() || hdr.next_hop_label.isValid())

// The TTL follows the uniform model (RFC 3443, section 3.1).
control Rewrite(inout egress_headers_t hdr, inout egress_metadata_t meta, in egress_intrinsic_metadata_t departure) {
    action set_source_mac(mac_t mac) {
        hdr.ethernet.src = mac;
    }

    table port_macs {
        key = { departure.egress_port: exact @name("port"); }
        actions = { set_source_mac; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        hdr.path_label.ttl = hdr.bridge.ttl;
        hdr.next_hop_label.ttl = hdr.bridge.ttl;
        if (hdr.path_label.label == NO_LABEL) {
            hdr.path_label.setInvalid();
        }
        if (hdr.next_hop_label.label == NO_LABEL) {
            hdr.next_hop_label.setInvalid();
        }
        if (!hdr.kept_label.isValid()) {
            if (hdr.path_label.isValid()) {
                hdr.path_label.bottom = 1;
            } else if (hdr.next_hop_label.isValid()) {
                hdr.next_hop_label.bottom = 1;
            }
        }

        // A swap leaves all that is under the label alone.
        if (hdr.bridge.transit == 0 || !PUSHES) {
            if (hdr.kept_label.isValid()) {
                hdr.kept_label.ttl = hdr.bridge.ttl;
            } else if (hdr.ipv4.isValid()) {
                hdr.ipv4.ttl = hdr.bridge.ttl;
                hdr.ethernet.ether_type = ETHERTYPE_IPV4;
                meta.ipv4_changed = true;
            } else {
                hdr.ipv6.hop_limit = hdr.bridge.ttl;
                hdr.ethernet.ether_type = ETHERTYPE_IPV6;
            }
        }
        if (PUSHES) {
            hdr.ethernet.ether_type = ETHERTYPE_MPLS;
        }

        // The address that admitted the frame serves until the egress port names its own.
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ethernet.dst = hdr.bridge.next_hop_mac;
        port_macs.apply();
    }
}

control EmitRouted(packet_out packet, inout egress_headers_t hdr, in egress_metadata_t meta, in egress_intrinsic_metadata_for_deparser_t deparser) {
    Checksum() checksum;

    apply {
        if (meta.ipv4_changed) {
            hdr.ipv4.checksum = checksum.update({
                hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.dscp, hdr.ipv4.ecn, hdr.ipv4.total_length,
                hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.more_fragments, hdr.ipv4.fragment_offset,
                hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4_options.options });
        }
        packet.emit(hdr.ethernet);
        packet.emit(hdr.next_hop_label);
        packet.emit(hdr.path_label);
        packet.emit(hdr.kept_label);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.ipv6);
    }
}
