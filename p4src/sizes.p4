// The size of every table. These suit bmv2, with room for a full Internet table.
#ifndef HEADGATE_SIZES_P4
#define HEADGATE_SIZES_P4

#define PORTS                512
#define ROUTER_MACS          1024
#define DSCP_VALUES          64

#define IPV4_ROUTES          2097152
#define IPV6_ROUTES          524288
#define IPV4_DSCP_ROUTES     262144
#define IPV6_DSCP_ROUTES     65536

#define LOCAL_LABELS         4096
#define LABELS               131072
#define SLICE_SETS           4096
#define SLICE_SLOTS          262144
#define MAX_SLICE_SET_SIZE   256

#define CLASSES              65536
#define GROUPS               65536
#define GROUP_SLOTS          4194304
#define MAX_GROUP_SIZE       1024
#define NEXT_HOPS            16384

#define PUNT_REASONS         6
#define DROP_REASONS         7

#endif
