// What a packet looks like on the wire, for every architecture.
#ifndef HEADGATE_HEADERS_P4
#define HEADGATE_HEADERS_P4

typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<20> label_t;

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP  = 0x0806;
const bit<16> ETHERTYPE_IPV6 = 0x86dd;
const bit<16> ETHERTYPE_MPLS = 0x8847;

const bit<8> PROTOCOL_TCP    = 6;
const bit<8> PROTOCOL_UDP    = 17;
const bit<8> PROTOCOL_ICMPV6 = 58;
const bit<8> PROTOCOL_SCTP   = 132;

const bit<16> BGP_PORT = 179;
const label_t NO_LABEL = 0;

// Ports take 16 bits in these two, so that a client has no padding to send.
@controller_header("packet_out")
header packet_out_h {
    bit<16> egress_port;
}

@controller_header("packet_in")
header packet_in_h {
    bit<8>  reason;
    bit<16> ingress_port;
    bit<16> egress_port;  // where a sampled packet went
}

header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ether_type;
}

header mpls_h {
    label_t label;
    bit<3>  traffic_class;
    bit<1>  bottom;
    bit<8>  ttl;
}

header ipv4_h {
    bit<4>  version;
    bit<4>  ihl;
    bit<6>  dscp;
    bit<2>  ecn;
    bit<16> total_length;
    bit<16> identification;
    bit<2>  flags;
    bit<1>  more_fragments;
    bit<13> fragment_offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header ipv4_options_h {
    varbit<320> options;
}

header ipv6_h {
    bit<4>   version;
    bit<6>   dscp;
    bit<2>   ecn;
    bit<20>  flow_label;
    bit<16>  payload_length;
    bit<8>   next_header;
    bit<8>   hop_limit;
    bit<128> src;
    bit<128> dst;
}

// How TCP, UDP and SCTP all begin.
header ports_h {
    bit<16> src;
    bit<16> dst;
}

header icmpv6_h {
    bit<8> message_type;
}

struct headers_t {
    packet_out_h   packet_out;
    packet_in_h    packet_in;
    ethernet_h     ethernet;
    // Labels that this switch pushes. A swap removes a label and pushes another.
    mpls_h         next_hop_label;
    mpls_h         path_label;
    // Labels as received, outermost first.
    mpls_h         mpls0;
    mpls_h         mpls1;
    mpls_h         mpls2;
    mpls_h         mpls3;
    ipv4_h         ipv4;
    ipv4_options_h ipv4_options;
    ipv6_h         ipv6;
    ports_h        ports;
    icmpv6_h       icmpv6;
}

#endif
