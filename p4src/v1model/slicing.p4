// Picks a label for a sliced destination, and finds where a label leads.
control Slicing(inout metadata_t meta) {
    @max_group_size(MAX_SLICE_SET_SIZE)
    action_selector(HashAlgorithm.crc32, SLICE_SLOTS, 32) slice_selector;

    // What is sent to each destination, which the slices' controllers plan for.
    counter(SLICE_SETS, CounterType.packets_and_bytes) slice_set_counter;

    action to_label(label_t label) {
        meta.verdict = { Kind.LABEL, (id_t)label };
    }

    table slices {
        key = {
            meta.verdict.id: exact @name("slice_set_id");
            meta.slice_hash: selector;
        }
        actions = { to_label; @defaultonly NoAction; }
        implementation = slice_selector;
        size = SLICE_SETS;
    }

    // out_label is pushed where the packet starts here, and swapped in where it
    // is in transit. With NO_LABEL nothing is pushed, so a transit label is popped.
    action label_to_class(id_t class_id, label_t out_label) {
        to_class(meta.verdict, class_id);
        meta.path_label = out_label;
    }

    action label_to_group(id_t group_id, label_t out_label) {
        to_group(meta.verdict, group_id);
        meta.path_label = out_label;
    }

    action label_to_next_hop(id_t next_hop_id, label_t out_label) {
        to_next_hop(meta.verdict, next_hop_id);
        meta.path_label = out_label;
    }

    table labels {
        key = {
            (label_t)meta.verdict.id: exact @name("label");
            meta.transit:             exact @name("transit");
        }
        actions = {
            label_to_class; label_to_group; label_to_next_hop;
            discard(meta.verdict); @defaultonly NoAction;
        }
        const default_action = NoAction;
        size = LABELS;
    }

    apply {
        if (meta.verdict.kind == Kind.SLICES) {
            if (meta.verdict.id < SLICE_SETS) {
                slice_set_counter.count((bit<32>)meta.verdict.id);
            }
            slices.apply();
        }
        if (meta.verdict.kind == Kind.LABEL) {
            if (labels.apply().miss) {
                drop_for(meta.verdict, DropReason.NO_ROUTE);
            }
        }
    }
}
