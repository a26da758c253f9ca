// Where a packet is going, and the actions that several tables share.
//
// Each stage takes one kind of verdict and leaves a more definite one:
// route, slices, label, class, group, next hop, port.
#ifndef HEADGATE_VERDICT_P4
#define HEADGATE_VERDICT_P4

typedef bit<24> id_t;

enum bit<4> Kind {
    DROP     = 0,
    CPU      = 1,
    ROUTE    = 2,
    SLICES   = 3,
    LABEL    = 4,
    CLASS    = 5,
    GROUP    = 6,
    NEXT_HOP = 7,
    PORT     = 8
}

// The reason in a packet-in, and the index into punt_meter.
enum bit<8> PuntReason {
    LOCAL  = 0,
    BGP    = 1,
    ARP    = 2,
    ND     = 3,
    TTL    = 4,
    SAMPLE = 5
}

// The index into drop_counter.
enum bit<24> DropReason {
    NOT_ADMITTED = 0,
    MALFORMED    = 1,
    MARTIAN      = 2,
    NO_ROUTE     = 3,
    DISCARDED    = 4,
    UNRESOLVED   = 5,
    METERED      = 6
}

struct verdict_t {
    Kind kind;
    id_t id;  // which class, group and so on; for DROP, the reason
}

@hidden
action drop_for(out verdict_t verdict, in DropReason reason) {
    verdict = { Kind.DROP, (id_t)reason };
}

// These stand outside any control so that each is one action in the P4Info.

action to_slices(out verdict_t verdict, id_t slice_set_id) {
    verdict = { Kind.SLICES, slice_set_id };
}

action to_class(out verdict_t verdict, id_t class_id) {
    verdict = { Kind.CLASS, class_id };
}

action to_group(out verdict_t verdict, id_t group_id) {
    verdict = { Kind.GROUP, group_id };
}

action to_next_hop(out verdict_t verdict, id_t next_hop_id) {
    verdict = { Kind.NEXT_HOP, next_hop_id };
}

action to_cpu(out verdict_t verdict) {
    verdict = { Kind.CPU, 0 };
}

action discard(out verdict_t verdict) {
    verdict = { Kind.DROP, (id_t)DropReason.DISCARDED };
}

#endif
