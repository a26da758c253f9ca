// Picks a label for a sliced destination, and finds where a label leads.
control Slicing(inout headers_t hdr, inout metadata_t meta) {
    Hash<bit<32>>(HashAlgorithm_t.CRC32) slice_crc;
    ActionProfile(SLICE_SLOTS) slice_selector;
    ActionSelector(slice_selector, slice_crc, SelectorMode_t.FAIR, MAX_SLICE_SET_SIZE, SLICE_SETS) slice_choice;

    action to_label(label_t label) {
        meta.verdict.kind = Kind.LABEL;
        meta.label = label;
    }

    table slices {
        key = {
            meta.verdict.id: exact @name("slice_set_id");
            meta.slice_hash: selector;
        }
        actions = { to_label; @defaultonly NoAction; }
        implementation = slice_choice;
        size = SLICE_SETS;
    }

    action label_to_class(id_t class_id, label_t out_label) {
        to_class(meta.verdict, class_id);
        hdr.path_label.label = out_label;
    }

    action label_to_group(id_t group_id, label_t out_label) {
        to_group(meta.verdict, group_id);
        hdr.path_label.label = out_label;
    }

    action label_to_next_hop(id_t next_hop_id, label_t out_label) {
        to_next_hop(meta.verdict, next_hop_id);
        hdr.path_label.label = out_label;
    }

    // This also undoes any route that the address under a transit label has found.
    action unknown_label() {
        meta.verdict.kind = Kind.LABEL;
    }

    table labels {
        key = {
            meta.label:          exact @name("label");
            meta.bridge.transit: exact @name("transit");
        }
        actions = {
            label_to_class; label_to_group; label_to_next_hop;
            discard(meta.verdict); @defaultonly unknown_label;
        }
        const default_action = unknown_label;
        size = LABELS;
    }

    apply {
        if (meta.verdict.kind == Kind.SLICES && meta.way != Way.BY_LABEL) {
            slices.apply();
        }
        if (meta.verdict.kind == Kind.LABEL || meta.way == Way.BY_LABEL) {
            labels.apply();
        }
    }
}
