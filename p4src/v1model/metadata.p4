// What the stages tell each other. v1model starts every field at zero.

const port_t CPU_PORT  = 510;
const port_t DROP_PORT = 511;

const bit<16> PROBE_PORTS = 1024;  // a packet-out to this plus N is a probe from port N

const bit<32> SAMPLE_SESSION = 1;  // the clone session that leads to the CPU
const bit<8>  SAMPLE_FIELDS  = 1;  // the fields that a sample keeps

struct metadata_t {
    @field_list(SAMPLE_FIELDS) port_t ingress_port;
    @field_list(SAMPLE_FIELDS) port_t egress_port;
    verdict_t verdict;

    // Parser. A header that is absent may hold an earlier packet's values, so
    // those that are hashed are copied here.
    bool    probe;
    bit<32> ip_offset;
    label_t label1;
    label_t label2;
    label_t label3;
    bit<16> src_port;
    bit<16> dst_port;

    // Admission.
    bit<32> seed;
    bool    sound_ip;       // there is an IP header, and it passed every check
    bit<8>  ttl;            // of the outermost header
    bit<6>  dscp;
    bit<3>  traffic_class;  // for the labels that are pushed

    // Termination.
    bit<2>  labels_removed;
    bool    labels_remain;  // under those that are removed
    bit<1>  transit;        // forwarded by a label that it came with

    // Hashing.
    bit<32> slice_hash;
    bit<32> group_hash;

    // Slicing and forwarding.
    label_t path_label;
    label_t next_hop_label;
    mac_t   next_hop_mac;

    // Rewrite and punt.
    bool       routed;
    bool       ipv4_changed;
    bool       expired;
    PuntReason punt_reason;
}
