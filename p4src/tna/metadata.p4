// What the stages tell each other, and what ingress tells egress.

// The PCIe port of a chip with four pipes. One with two has 192.
#ifndef CPU_DEVICE_PORT
#define CPU_DEVICE_PORT 320
#endif
const port_t CPU_PORT = CPU_DEVICE_PORT;

// A packet-in says these of a packet that was punted or dropped, as on v1model.
const bit<16> REPORTED_CPU  = 510;
const bit<16> REPORTED_DROP = 511;

#define DROP_INDEX(reason) ((bit<3>)(id_t)DropReason.reason)

const MirrorType_t SAMPLE_MIRROR  = 1;
const MirrorId_t   SAMPLE_SESSION = 1;  // the clone session that leads to the CPU

// A packet reaches egress behind a bridge header or, as a sample, behind a
// packet-in. The first byte of the latter is its reason, which is neither of these.
const bit<8> TO_REWRITE = 0xff;
const bit<8> UNTOUCHED  = 0xfe;
// Counters leave out the frame check sequence, as on v1model.
#define FCS_BYTES 4
// The bridge header and the two labels after it.
#define BRIDGE_BYTES 18

// The two labels that may be pushed follow this, and then the frame.
header bridge_h {
    bit<8> mark;
    bit<8> ttl;  // with which it leaves
    mac_t  next_hop_mac;
    bit<3> unused;
    bit<1> transit;        // forwarded by a label that it came with
    bit<2> labels_removed;
    bit<1> labels_remain;  // under those that are removed
    bit<1> sound_ip;       // there is an IP header, and it passed every check
    bit<8> unused_too;
}

// What is to become of a frame, before any route is looked at.
enum bit<2> Way {
    NOT_ADMITTED = 0,
    FOR_LINK     = 1,
    BY_ADDRESS   = 2,
    BY_LABEL     = 3
}

struct metadata_t {
    verdict_t verdict;
    bridge_h  bridge;

    // Parser.
    bool    bad_checksum;
    bit<16> src_port;
    bit<16> dst_port;

    // Bridging and admission.
    bit<8>  ttl;  // of the outermost header
    bit<1>  admitted;
    bit<32> seed;
    bit<1>  link_scope;  // its destination is one that no router forwards
    bit<1>  martian_dst;
    bit<1>  martian_src;

    // Termination.
    bit<1>  outer_ends;
    bit<1>  inner_ends;
    Way     way;
    label_t label;

    // Routing.
    bit<6> dscp;
    bit<8> routing_table;

    // Screening. The ruling is a drop, the CPU, or a port where the verdict stands.
    Kind   ruling;
    bit<3> drop_reason;
    bit<1> expired;

    // Hashing.
    bit<32> slice_hash;
    bit<32> group_hash;

    // The CPU, and dispatch.
    bit<32>    draw;
    bit<32>    margin;
    bit<8>     punt_reason;
    bit<1>     sampled;
    bit<8>     port_colour;
    bit<8>     colour;
    bit<1>     resolved;
    port_t     egress_port;
    MirrorId_t sample_session;
    bit<16>    ingress_port;
    bit<16>    sample_egress;
}

struct egress_headers_t {
    bridge_h       bridge;
    ethernet_h     ethernet;
    mpls_h         next_hop_label;
    mpls_h         path_label;
    mpls_h         kept_label;  // the outermost of those that stay
    ipv4_h         ipv4;
    ipv4_options_h ipv4_options;
    ipv6_h         ipv6;
}

struct egress_metadata_t {
    bool ipv4_changed;
}
