// Says whether the lookups are to count: a packet that is not to be forwarded is
// overruled in Dispatch. This runs beside them, so that it costs no stage.
control Screening(inout metadata_t meta, in ingress_intrinsic_metadata_from_parser_t parsed) {
    @hidden
    action pass() {
        meta.ruling = Kind.PORT;
    }

    @hidden
    action refuse(bit<3> reason) {
        meta.ruling = Kind.DROP;
        meta.drop_reason = reason;
    }

    @hidden
    action punt(bit<1> expired) {
        meta.ruling = Kind.CPU;
        meta.expired = expired;
    }

#define REFUSE(reason) refuse(DROP_INDEX(reason))
#define EXPIRED 0 &&& 0xfe
    // RFC 1812, section 5.3.1: the TTL counts only for a packet that would be forwarded.
    @hidden
    table rulings {
        key = {
            meta.way:               ternary;
            parsed.parser_err[1:1]: ternary @name("cut_short");
            meta.bridge.sound_ip:   ternary;
            meta.verdict.kind:      ternary;
            meta.martian_dst:       ternary;
            meta.martian_src:       ternary;
            meta.ttl:               ternary;
        }
        actions = { pass; refuse; punt; }
        const default_action = pass;
        const entries = {
            (Way.NOT_ADMITTED, _, _, _,          _, _, _):       REFUSE(NOT_ADMITTED);
            (_,                1, _, _,          _, _, _):       REFUSE(MALFORMED);
            (Way.FOR_LINK,     _, _, _,          _, _, _):       punt(0);
            (Way.BY_LABEL,     _, _, _,          _, _, EXPIRED): punt(1);
            (Way.BY_LABEL,     _, _, _,          _, _, _):       pass();
            (_,                _, 0, _,          _, _, _):       REFUSE(MALFORMED);
            (_,                _, _, Kind.CPU,   _, _, _):       punt(0);
            (_,                _, _, _,          1, _, _):       REFUSE(MARTIAN);
            (_,                _, _, _,          _, 1, _):       REFUSE(MARTIAN);
            (_,                _, _, Kind.ROUTE, _, _, _):       REFUSE(NO_ROUTE);
            (_,                _, _, Kind.DROP,  _, _, _):       REFUSE(DISCARDED);
            (_,                _, _, _,          _, _, EXPIRED): punt(1);
        }
    }

    apply {
        rulings.apply();
    }
}
