// What v1model has beyond the headers, reasons and sizes that all architectures share.

typedef bit<12> vlan_t;
// A port or a bundle in a VLAN. 0 is none.
typedef bit<15> link_t;
typedef bit<32> acl_t;

const bit<16> ETHERTYPE_VLAN = 0x8100;
const bit<16> ETHERTYPE_SLOW = 0x8809;  // LACP
const bit<16> ETHERTYPE_LOOP = 0x88b5;  // for local use: the agent's search for loops
const bit<16> ETHERTYPE_LLDP = 0x88cc;

// The tag's own type is in the Ethernet header, and that of the payload here.
header vlan_h {
    bit<4>  priority;  // with the drop bit
    vlan_t  id;
    bit<16> ether_type;
}

struct frame_t {
    packet_out_h   packet_out;
    packet_in_h    packet_in;
    ethernet_h     ethernet;
    vlan_h         vlan;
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

const PuntReason PUNT_LACP        = (PuntReason)8w6;
const PuntReason PUNT_LLDP        = (PuntReason)8w7;
const PuntReason PUNT_LOOP        = (PuntReason)8w8;
const PuntReason PUNT_DHCP        = (PuntReason)8w9;
const PuntReason PUNT_LEARN       = (PuntReason)8w10;
const PuntReason PUNT_TOO_BIG     = (PuntReason)8w11;
const PuntReason PUNT_UNREACHABLE = (PuntReason)8w12;
#define ALL_PUNT_REASONS 13

const DropReason DROP_DENIED    = (DropReason)24w7;
const DropReason DROP_TOO_BIG   = (DropReason)24w8;
const DropReason DROP_BLOCKED   = (DropReason)24w9;
const DropReason DROP_SAME_LINK = (DropReason)24w10;
#define ALL_DROP_REASONS 11

#define ATTACHMENTS    16384
#define BRIDGE_MACS    32768
#define BUNDLE_BUCKETS 32768
#define ACL_RULES      8192
