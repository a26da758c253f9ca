//go:build libsai

// The method tables. Every method packs its arguments into one request for Go.

#include <pthread.h>

#include "_cgo_export.h"

#define RUN(OP, TYPE, ...) return hgRun(&(hg_request_t){.op = OP, .object_type = TYPE, __VA_ARGS__})
#define ONE(key) .count = 1, .keys = key
#define MANY .bulk = true, .count = count, .keys = keys, .mode = mode, .statuses = statuses
#define LIST .attr_counts = &n, .attr_lists = &(const sai_attribute_t *){attrs}
#define LISTS .attr_counts = n, .attr_lists = (const sai_attribute_t *const *)attrs
#define BULK_TAIL sai_bulk_op_error_mode_t mode, sai_status_t *statuses

// What objects and entries have in common. ADDRESS makes a pointer of the key.
#define SINGLE_METHODS(name, TYPE, key_t, ADDRESS) \
	static sai_status_t remove_##name(key_t key) { RUN(HG_REMOVE, TYPE, ONE(ADDRESS key)); } \
	static sai_status_t set_##name(key_t key, const sai_attribute_t *attr) { RUN(HG_SET, TYPE, ONE(ADDRESS key), .set = attr); } \
	static sai_status_t get_##name(key_t key, uint32_t n, sai_attribute_t *attrs) { RUN(HG_GET, TYPE, ONE(ADDRESS key), LIST); }

#define BULK_METHODS(name, TYPE, key_t) \
	static sai_status_t remove_many_##name(uint32_t count, const key_t *keys, BULK_TAIL) { RUN(HG_REMOVE, TYPE, MANY); } \
	static sai_status_t set_many_##name(uint32_t count, const key_t *keys, const sai_attribute_t *attrs, BULK_TAIL) { \
		RUN(HG_SET, TYPE, MANY, .set = attrs); \
	} \
	static sai_status_t get_many_##name(uint32_t count, const key_t *keys, const uint32_t *n, sai_attribute_t **attrs, BULK_TAIL) { \
		RUN(HG_GET, TYPE, MANY, LISTS); \
	}

#define SINGLE_OBJECT(name, TYPE) \
	SINGLE_METHODS(name, TYPE, sai_object_id_t, &) \
	static sai_status_t create_##name(sai_object_id_t *id, sai_object_id_t owner, uint32_t n, const sai_attribute_t *attrs) { \
		RUN(HG_CREATE, TYPE, ONE(id), .switch_id = owner, LIST); \
	}

#define OBJECT(name, TYPE) \
	SINGLE_OBJECT(name, TYPE) \
	BULK_METHODS(name, TYPE, sai_object_id_t) \
	static sai_status_t create_many_##name(sai_object_id_t owner, uint32_t count, const uint32_t *n, const sai_attribute_t **attrs, \
		sai_bulk_op_error_mode_t mode, sai_object_id_t *keys, sai_status_t *statuses) { \
		RUN(HG_CREATE, TYPE, MANY, .switch_id = owner, LISTS); \
	}

#define ENTRY(name, TYPE) \
	SINGLE_METHODS(name, TYPE, const sai_##name##_t *, ) \
	BULK_METHODS(name, TYPE, sai_##name##_t) \
	static sai_status_t create_##name(const sai_##name##_t *key, uint32_t n, const sai_attribute_t *attrs) { \
		RUN(HG_CREATE, TYPE, ONE(key), LIST); \
	} \
	static sai_status_t create_many_##name(uint32_t count, const sai_##name##_t *keys, const uint32_t *n, \
		const sai_attribute_t **attrs, BULK_TAIL) { \
		RUN(HG_CREATE, TYPE, MANY, LISTS); \
	}

SINGLE_METHODS(switch, SAI_OBJECT_TYPE_SWITCH, sai_object_id_t, &)
SINGLE_OBJECT(virtual_router, SAI_OBJECT_TYPE_VIRTUAL_ROUTER)
OBJECT(port, SAI_OBJECT_TYPE_PORT)
OBJECT(router_interface, SAI_OBJECT_TYPE_ROUTER_INTERFACE)
OBJECT(next_hop, SAI_OBJECT_TYPE_NEXT_HOP)
OBJECT(next_hop_group, SAI_OBJECT_TYPE_NEXT_HOP_GROUP)
OBJECT(next_hop_group_member, SAI_OBJECT_TYPE_NEXT_HOP_GROUP_MEMBER)
ENTRY(neighbor_entry, SAI_OBJECT_TYPE_NEIGHBOR_ENTRY)
ENTRY(route_entry, SAI_OBJECT_TYPE_ROUTE_ENTRY)
ENTRY(inseg_entry, SAI_OBJECT_TYPE_INSEG_ENTRY)

static sai_status_t create_switch(sai_object_id_t *id, uint32_t n, const sai_attribute_t *attrs) {
	RUN(HG_CREATE, SAI_OBJECT_TYPE_SWITCH, ONE(id), LIST);
}

static sai_status_t remove_all_neighbors(sai_object_id_t switch_id) { return hgRemoveNeighbors(switch_id); }

// Every SAI method returns a status and leaves its arguments to the caller to
// clean up, so this one function can stand in any slot.
static sai_status_t not_implemented(void) { return SAI_STATUS_NOT_IMPLEMENTED; }

// A table is longer than any API's, so a program built with later headers finds no null in it either.
enum { SLOTS = 512 };
typedef union {
	sai_status_t (*slots[SLOTS])(void);
	sai_switch_api_t switch_api;
	sai_port_api_t port;
	sai_virtual_router_api_t router;
	sai_router_interface_api_t interface;
	sai_neighbor_api_t neighbor;
	sai_next_hop_api_t next_hop;
	sai_next_hop_group_api_t group;
	sai_route_api_t route;
	sai_mpls_api_t mpls;
} table_t;

static table_t lacking, switches, ports, routers, interfaces, neighbors, next_hops, groups, routes, labels;

#define FILL_SINGLE(api, name) \
	api.create_##name = create_##name, api.remove_##name = remove_##name, \
	api.set_##name##_attribute = set_##name, api.get_##name##_attribute = get_##name

#define FILL(api, name, plural) \
	FILL_SINGLE(api, name), api.create_##plural = create_many_##name, api.remove_##plural = remove_many_##name, \
	api.set_##plural##_attribute = set_many_##name, api.get_##plural##_attribute = get_many_##name

static void fill_tables(void) {
	for (int i = 0; i < SLOTS; i++) {
		lacking.slots[i] = not_implemented;
	}
	switches = ports = routers = interfaces = neighbors = next_hops = groups = routes = labels = lacking;
	FILL_SINGLE(switches.switch_api, switch);
	FILL_SINGLE(routers.router, virtual_router);
	FILL(ports.port, port, ports);
	FILL(interfaces.interface, router_interface, router_interfaces);
	FILL(neighbors.neighbor, neighbor_entry, neighbor_entries);
	FILL(next_hops.next_hop, next_hop, next_hops);
	FILL(groups.group, next_hop_group, next_hop_groups);
	FILL(groups.group, next_hop_group_member, next_hop_group_members);
	FILL(routes.route, route_entry, route_entries);
	FILL(labels.mpls, inseg_entry, inseg_entries);
	neighbors.neighbor.remove_all_neighbor_entries = remove_all_neighbors;
}

static table_t *table_of(sai_api_t api) {
	switch (api) {
	case SAI_API_SWITCH: return &switches;
	case SAI_API_PORT: return &ports;
	case SAI_API_VIRTUAL_ROUTER: return &routers;
	case SAI_API_ROUTER_INTERFACE: return &interfaces;
	case SAI_API_NEIGHBOR: return &neighbors;
	case SAI_API_NEXT_HOP: return &next_hops;
	case SAI_API_NEXT_HOP_GROUP: return &groups;
	case SAI_API_ROUTE: return &routes;
	case SAI_API_MPLS: return &labels;
	default: return &lacking;
	}
}

sai_status_t sai_api_query(sai_api_t api, void **table) {
	static pthread_once_t filled = PTHREAD_ONCE_INIT;
	if (table == NULL || api == SAI_API_UNSPECIFIED) {
		return SAI_STATUS_INVALID_PARAMETER;
	}
	sai_status_t status = hgInitialized();
	if (status != SAI_STATUS_SUCCESS) {
		return status;
	}
	pthread_once(&filled, fill_tables);
	// A caller that overlooks the status still gets methods that answer.
	*table = table_of(api);
	return *table == &lacking ? SAI_STATUS_NOT_IMPLEMENTED : SAI_STATUS_SUCCESS;
}
