// Takes off up to two labels that end here. A label under them makes the
// packet transit; with none, it is routed as IP. The headers stay as they are
// until Rewrite, so that the CPU sees what was received.
control Termination(in frame_t hdr, inout metadata_t meta) {
    action end_label() {}

    table local_labels {
        key = { hdr.mpls0.label: exact @name("label"); }
        actions = { end_label; @defaultonly NoAction; }
        const default_action = NoAction;
        size = LOCAL_LABELS;
    }

    // A table is applied once, so the second label needs one of its own.
    table local_inner_labels {
        key = { hdr.mpls1.label: exact @name("label"); }
        actions = { end_label; @defaultonly NoAction; }
        const default_action = NoAction;
        size = LOCAL_LABELS;
    }

    @hidden
    action switch_on(in label_t label, in bit<1> bottom, in bit<2> removed) {
        meta.verdict = { Kind.LABEL, (id_t)label };
        meta.transit = 1;
        meta.labels_removed = removed;
        meta.labels_remain = bottom == 0;
    }

    apply {
        if (meta.verdict.kind == Kind.ROUTE && hdr.mpls0.isValid()) {
            meta.ttl = hdr.mpls0.ttl;
            meta.traffic_class = hdr.mpls0.traffic_class;
            if ((hdr.mpls0.bottom == 0 && !hdr.mpls1.isValid())
                    || (hdr.mpls1.isValid() && hdr.mpls1.bottom == 0 && !hdr.mpls2.isValid())
                    || (hdr.mpls2.isValid() && hdr.mpls2.bottom == 0 && !hdr.mpls3.isValid())) {
                drop_for(meta.verdict, DropReason.MALFORMED);
            } else if (local_labels.apply().miss) {
                switch_on(hdr.mpls0.label, hdr.mpls0.bottom, 1);
            } else if (hdr.mpls0.bottom == 1) {
                meta.labels_removed = 1;
            } else if (local_inner_labels.apply().miss) {
                switch_on(hdr.mpls1.label, hdr.mpls1.bottom, 2);
            } else if (hdr.mpls1.bottom == 1) {
                meta.labels_removed = 2;
            } else {
                switch_on(hdr.mpls2.label, hdr.mpls2.bottom, 3);
            }
        }
    }
}
