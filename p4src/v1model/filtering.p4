// ACLs. Each version of one has an id of its own, so it is replaced by changing the one entry that names it.

#define IS_ND(hdr) (hdr.icmpv6.isValid() && hdr.icmpv6.message_type >= 133 && hdr.icmpv6.message_type <= 137)  // RFC 4861, section 4

// ND passes every ACL, as ARP does. It cannot come from beyond the link.
#define FILTERED(hdr) (hdr.ipv4.isValid() || (hdr.ipv6.isValid() && !(IS_ND(hdr) && hdr.ipv6.hop_limit == 255)))

#define ACL_KEY(id) key = {                                   \
        id:                  exact   @name("acl");            \
        hdr.ipv6.isValid():  ternary @name("is_ipv6");        \
        meta.acl_src:        ternary @name("src");            \
        meta.acl_dst:        ternary @name("dst");            \
        meta.acl_protocol:   ternary @name("protocol");       \
        meta.dscp:           ternary @name("dscp");           \
        hdr.ports.isValid(): ternary @name("has_ports");      \
        hdr.ports.src:       range   @name("src_port");       \
        hdr.ports.dst:       range   @name("dst_port");       \
    }

control AclFields(in frame_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.ipv4.isValid()) {
            meta.acl_src = (bit<128>)hdr.ipv4.src;
            meta.acl_dst = (bit<128>)hdr.ipv4.dst;
            meta.acl_protocol = hdr.ipv4.protocol;
        } else {
            meta.acl_src = hdr.ipv6.src;
            meta.acl_dst = hdr.ipv6.dst;
            meta.acl_protocol = hdr.ipv6.next_header;
        }
    }
}

action permit() {}

action deny(out verdict_t verdict) {
    verdict = { Kind.DROP, (id_t)DROP_DENIED };
}

control Filtering(inout frame_t hdr, inout metadata_t meta) {
    direct_counter(CounterType.packets_and_bytes) acl_counter;

    action set_dscp(bit<6> dscp) {
        meta.dscp = dscp;
        meta.traffic_class = dscp[5:3];
        hdr.ipv4.dscp = dscp;
        hdr.ipv6.dscp = dscp;
        meta.ipv4_changed = hdr.ipv4.isValid() && meta.sound_ip;
    }

    table acl_rules {
        ACL_KEY(meta.acl)
        actions = { permit; deny(meta.verdict); set_dscp; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = acl_counter;
        size = ACL_RULES;
    }

    apply {
        if (meta.acl != 0 && !meta.probe && FILTERED(hdr)) {
            AclFields.apply(hdr, meta);
            switch (acl_rules.apply().action_run) {
                deny: {
                    meta.bridged = false;
                    meta.learnable = false;
                }
            }
        }
    }
}

// Only what is addressed to the switch is judged: the CPU also gets packets for hosts that it has yet to resolve.
control CpuFiltering(in frame_t hdr, inout metadata_t meta) {
    direct_counter(CounterType.packets_and_bytes) cpu_acl_counter;
    acl_t chosen = 0;

    action use_acl(acl_t acl) {
        chosen = acl;
    }

    table cpu_acls {
        key = {
            hdr.ipv6.isValid(): exact @name("is_ipv6");
            meta.acl_dst:       lpm   @name("dst");
        }
        actions = { use_acl; @defaultonly NoAction; }
        const default_action = NoAction;
        size = ATTACHMENTS;
    }

    table cpu_acl_rules {
        ACL_KEY(chosen)
        actions = { permit; deny(meta.verdict); @defaultonly NoAction; }
        const default_action = NoAction;
        counters = cpu_acl_counter;
        size = ACL_RULES;
    }

    apply {
        if (!meta.expired && FILTERED(hdr)) {
            AclFields.apply(hdr, meta);
            if (cpu_acls.apply().hit) {
                cpu_acl_rules.apply();
            }
        }
    }
}
