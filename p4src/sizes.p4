// The size of every table.

#ifndef HEADGATE_SIZES_P4
#define HEADGATE_SIZES_P4

#ifdef __TARGET_TOFINO__
#define SIZE(bmv2, tofino) tofino
#else
#define SIZE(bmv2, tofino) bmv2
#endif

// bmv2 has room for a full Internet table, and Tofino for a data centre's.
#define IPV4_ROUTES          SIZE(2097152, 131072)
#define IPV6_ROUTES          SIZE(524288, 16384)
#define IPV4_DSCP_ROUTES     SIZE(262144, 4096)
#define IPV6_DSCP_ROUTES     SIZE(65536, 1024)

#define LOCAL_LABELS         SIZE(4096, 1024)
#define LABELS               SIZE(131072, 32768)
#define SLICE_SETS           SIZE(4096, 1024)
#define SLICE_SLOTS          SIZE(262144, 32768)
#define MAX_SLICE_SET_SIZE   256

#define CLASSES              SIZE(65536, 32768)
#define GROUPS               SIZE(65536, 4096)
#define GROUP_SLOTS          SIZE(4194304, 65536)
// A Tofino selector takes a word of memory for each group and each 120 of this.
#define MAX_GROUP_SIZE       SIZE(1024, 480)
#define NEXT_HOPS            16384

#define PORTS                512
#define ROUTER_MACS          1024
#define DSCP_VALUES          64
#define PUNT_REASONS         6
#define DROP_REASONS         7

#endif
