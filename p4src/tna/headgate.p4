// Headgate's pipeline for Tofino. This file only puts the stages in order.
//
// The tables and actions are those of v1model. The order differs, since the chip
// has twelve stages: every lookup that needs only the headers starts at once, and
// a packet that was not to be forwarded is overruled at the end.

#include <core.p4>
#include <tna.p4>

@pa_auto_init_metadata

#include "../sizes.p4"
#include "../headers.p4"
#include "../verdict.p4"

#include "metadata.p4"
#include "parser.p4"
#include "bridging.p4"
#include "admission.p4"
#include "termination.p4"
#include "routing.p4"
#include "screening.p4"
#include "hashing.p4"
#include "slicing.p4"
#include "forwarding.p4"
#include "cpu.p4"
#include "ports.p4"
#include "rewrite.p4"

control ingress(inout headers_t hdr, inout metadata_t meta,
                in ingress_intrinsic_metadata_t arrival, in ingress_intrinsic_metadata_from_parser_t parsed,
                inout ingress_intrinsic_metadata_for_deparser_t deparser, inout ingress_intrinsic_metadata_for_tm_t queue) {
    apply {
        Arrival.apply(meta, arrival);
        if (hdr.packet_out.isValid()) {
            PacketOut.apply(hdr, meta);
        } else {
            Bridging.apply(hdr, meta);
            Admission.apply(hdr, meta, arrival);
            Termination.apply(hdr, meta);
            Hashing.apply(hdr, meta);
            Routing.apply(hdr, meta);
            Screening.apply(meta, parsed);
            Metering.apply(hdr, meta, arrival);
            Slicing.apply(hdr, meta);
            Forwarding.apply(hdr, meta);
        }
        Dispatch.apply(hdr, meta, deparser, queue);
    }
}

control egress(inout egress_headers_t hdr, inout egress_metadata_t meta,
               in egress_intrinsic_metadata_t departure, in egress_intrinsic_metadata_from_parser_t parsed,
               inout egress_intrinsic_metadata_for_deparser_t deparser, inout egress_intrinsic_metadata_for_output_port_t port) {
    apply {
        if (hdr.bridge.isValid()) {
            Rewrite.apply(hdr, meta, departure);
        }
        Departure.apply(departure);
    }
}

Pipeline(ParseFrame(), ingress(), EmitFrame(), ParseRouted(), egress(), EmitRouted()) pipe;

@pkginfo(name="headgate", version="1")
Switch(pipe) main;
