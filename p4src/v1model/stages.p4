// Every stage, for headgate.p4 and for programs that add their own.
#ifndef HEADGATE_STAGES
#define HEADGATE_STAGES

#include <core.p4>
#include <v1model.p4>

#include "../sizes.p4"
#include "../headers.p4"
#include "../verdict.p4"
#include "frame.p4"
#include "metadata.p4"
#include "parser.p4"
#include "checksum.p4"
#include "admission.p4"
#include "filtering.p4"
#include "bridging.p4"
#include "termination.p4"
#include "routing.p4"
#include "hashing.p4"
#include "slicing.p4"
#include "forwarding.p4"
#include "leaving.p4"
#include "rewrite.p4"
#include "cpu.p4"
#include "ports.p4"
#include "probe.p4"

#endif
