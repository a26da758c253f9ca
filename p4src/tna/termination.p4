// Takes off up to two labels that end here, and says by what the frame goes on.
// The headers stay as they are until egress, so that the CPU sees what was received.
control Termination(in headers_t hdr, inout metadata_t meta) {
    action end_label(out bit<1> ends) {
        ends = 1;
    }

    table local_labels {
        key = { hdr.mpls0.label: exact @name("label"); }
        actions = { end_label(meta.outer_ends); @defaultonly NoAction; }
        const default_action = NoAction;
        size = LOCAL_LABELS;
    }

    table local_inner_labels {
        key = { hdr.mpls1.label: exact @name("label"); }
        actions = { end_label(meta.inner_ends); @defaultonly NoAction; }
        const default_action = NoAction;
        size = LOCAL_LABELS;
    }

    @hidden
    action go(Way way, bit<2> removed) {
        meta.way = way;
        meta.bridge.labels_removed = removed;
    }

#define SWITCH_ON(header, removed)                                            \
    @hidden action switch_on_##header(bit<1> remain) {                        \
        meta.way = Way.BY_LABEL;                                              \
        meta.label = hdr.header.label;                                        \
        meta.bridge.transit = 1;                                              \
        meta.bridge.labels_removed = removed;                                 \
        meta.bridge.labels_remain = remain;                                   \
    }
    SWITCH_ON(mpls0, 1)
    SWITCH_ON(mpls1, 2)
    SWITCH_ON(mpls2, 3)

    @hidden
    table ways {
        key = {
            meta.admitted:           ternary;
            hdr.ethernet.dst[40:40]: ternary @name("group_address");
            hdr.ethernet.ether_type: ternary;
            meta.bridge.sound_ip:    ternary;
            meta.link_scope:         ternary;
            meta.outer_ends:         ternary;
            meta.inner_ends:         ternary;
            hdr.mpls1.isValid():     ternary;
            hdr.mpls2.isValid():     ternary;
            hdr.mpls3.isValid():     ternary;
        }
        actions = { go; switch_on_mpls0; switch_on_mpls1; switch_on_mpls2; }
        const default_action = go(Way.NOT_ADMITTED, 0);
        const entries = {
            (0, 0, _,              _, _, _, _, _,     _,     _):     go(Way.NOT_ADMITTED, 0);
            (_, _, ETHERTYPE_ARP,  _, _, _, _, _,     _,     _):     go(Way.FOR_LINK, 0);
            (_, _, ETHERTYPE_IPV4, 1, 1, _, _, _,     _,     _):     go(Way.FOR_LINK, 0);
            (_, _, ETHERTYPE_IPV6, 1, 1, _, _, _,     _,     _):     go(Way.FOR_LINK, 0);
            (1, _, ETHERTYPE_IPV4, _, _, _, _, _,     _,     _):     go(Way.BY_ADDRESS, 0);
            (1, _, ETHERTYPE_IPV6, _, _, _, _, _,     _,     _):     go(Way.BY_ADDRESS, 0);
            (1, _, ETHERTYPE_MPLS, _, _, 0, _, false, _,     _):     switch_on_mpls0(0);
            (1, _, ETHERTYPE_MPLS, _, _, 0, _, true,  _,     _):     switch_on_mpls0(1);
            (1, _, ETHERTYPE_MPLS, _, _, 1, _, false, _,     _):     go(Way.BY_ADDRESS, 1);
            (1, _, ETHERTYPE_MPLS, _, _, 1, 0, true,  false, _):     switch_on_mpls1(0);
            (1, _, ETHERTYPE_MPLS, _, _, 1, 0, true,  true,  _):     switch_on_mpls1(1);
            (1, _, ETHERTYPE_MPLS, _, _, 1, 1, true,  false, _):     go(Way.BY_ADDRESS, 2);
            (1, _, ETHERTYPE_MPLS, _, _, 1, 1, true,  true,  false): switch_on_mpls2(0);
            (1, _, ETHERTYPE_MPLS, _, _, 1, 1, true,  true,  true):  switch_on_mpls2(1);
        }
    }

    apply {
        local_labels.apply();
        local_inner_labels.apply();
        ways.apply();
    }
}
