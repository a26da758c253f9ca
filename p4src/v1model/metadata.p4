// What the stages tell each other. v1model starts every field at zero.

const port_t CPU_PORT  = 510;
const port_t DROP_PORT = 511;

const bit<16> PROBE_PORTS = 1024;  // a packet-out to this plus N is a probe from port N

const bit<16> VLAN_PORTS  = 4096;  // and one to this plus N is bridged in VLAN N

const bit<32> COPY_SESSION = 1;  // the clone session that leads to the CPU
const bit<8>  COPY_FIELDS  = 1;  // the fields that a copy keeps

struct metadata_t {
    @field_list(COPY_FIELDS) port_t ingress_port;
    @field_list(COPY_FIELDS) port_t egress_port;
    // Why the CPU gets a copy; LOCAL, which is 0, only if copied is set.
    @field_list(COPY_FIELDS) PuntReason copy_reason;
    @field_list(COPY_FIELDS) bit<16> mtu;
    verdict_t verdict;

    // Parser. A header that is absent may hold an earlier packet's values, so
    // those that are hashed are copied here.
    bool    probe;
    bit<16> ether_type;  // under any tag
    vlan_t  tag;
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
    bool    attached;       // it came by more than a plain routed port
    acl_t   acl;
    link_t  link;
    bool    learnable;

    // Filtering.
    bit<128> acl_src;
    bit<128> acl_dst;
    bit<8>   acl_protocol;

    // Bridging. The VLAN is first the one that the frame came in, and once routed the one that it leaves in.
    vlan_t  vlan;
    bool    bridged;
    vlan_t  flood;
    bit<1>  tagged;
    bit<4>  priority;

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
    vlan_t  next_hop_vlan;
    mac_t   source_mac;

    // Rewrite and punt.
    bool       routed;
    bool       ipv4_changed;
    bool       expired;
    PuntReason punt_reason;
    bool       copied;
}
