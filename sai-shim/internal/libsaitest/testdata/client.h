// What the scenarios share. Each argument KEY=VALUE is a line of the SAI profile.
#include <arpa/inet.h>
#include <sai.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) ((uint32_t)(sizeof(array) / sizeof((array)[0])))
// ATTRS(...) is the two arguments attr_count and attr_list.
#define ATTRS(...) COUNT(((sai_attribute_t[]){__VA_ARGS__})), ((sai_attribute_t[]){__VA_ARGS__})
#define ATTR(name, field, ...) {.id = name, .value.field = __VA_ARGS__}
#define ONE(...) (&(sai_attribute_t)__VA_ARGS__)

#define WANT(want, got) \
	do { \
		long long w = (want), g = (got); \
		if (w != g) { \
			fprintf(stderr, "%s:%d: %s is %lld, want %lld\n", __FILE__, __LINE__, #got, g, w); \
			exit(1); \
		} \
	} while (0)
#define OK(call) WANT(SAI_STATUS_SUCCESS, call)
// AT(range, i) is the status that blames attribute i.
#define AT(range, i) SAI_STATUS_CODE(SAI_STATUS_CODE(range) + (i))

static char **profile;
static int profile_at;

static const char *profile_value(sai_switch_profile_id_t id, const char *key) {
	size_t n = strlen(key);
	for (char **line = profile; *line != NULL; line++) {
		if (strncmp(*line, key, n) == 0 && (*line)[n] == '=') {
			return *line + n + 1;
		}
	}
	return NULL;
}

static int profile_next(sai_switch_profile_id_t id, const char **key, const char **value) {
	static char name[100];
	if (value == NULL) {
		profile_at = 0;
		return 0;
	}
	if (profile[profile_at] == NULL) {
		return -1;
	}
	sscanf(profile[profile_at++], "%99[^=]", name);
	*key = name, *value = profile_value(id, name);
	return 0;
}

static sai_switch_api_t *switch_api;
static sai_port_api_t *port_api;
static sai_virtual_router_api_t *router_api;
static sai_router_interface_api_t *interface_api;
static sai_neighbor_api_t *neighbor_api;
static sai_next_hop_api_t *next_hop_api;
static sai_next_hop_group_api_t *group_api;
static sai_route_api_t *route_api;
static sai_mpls_api_t *mpls_api;

enum { PORTS = 4 };
// The arrays are indexed by the port's number, from 1.
static sai_object_id_t sw, router, cpu, ports[1 + PORTS], interfaces[1 + PORTS], next_hops[1 + PORTS];

static void initialize(void) {
	OK(sai_api_initialize(0, &(sai_service_method_table_t){profile_value, profile_next}));
	OK(sai_api_query(SAI_API_SWITCH, (void **)&switch_api));
	OK(sai_api_query(SAI_API_PORT, (void **)&port_api));
	OK(sai_api_query(SAI_API_VIRTUAL_ROUTER, (void **)&router_api));
	OK(sai_api_query(SAI_API_ROUTER_INTERFACE, (void **)&interface_api));
	OK(sai_api_query(SAI_API_NEIGHBOR, (void **)&neighbor_api));
	OK(sai_api_query(SAI_API_NEXT_HOP, (void **)&next_hop_api));
	OK(sai_api_query(SAI_API_NEXT_HOP_GROUP, (void **)&group_api));
	OK(sai_api_query(SAI_API_ROUTE, (void **)&route_api));
	OK(sai_api_query(SAI_API_MPLS, (void **)&mpls_api));
}

static sai_status_t create_switch(void) {
	return switch_api->create_switch(&sw, ATTRS(ATTR(SAI_SWITCH_ATTR_INIT_SWITCH, booldata, true),
		ATTR(SAI_SWITCH_ATTR_SRC_MAC_ADDRESS, mac, {2, 0, 0, 0, 1, 0})));
}

static sai_attribute_value_t switch_value(sai_attr_id_t id) {
	sai_attribute_t attr = {.id = id};
	OK(switch_api->get_switch_attribute(sw, 1, &attr));
	return attr.value;
}

// The neighbour on port N is 10.0.N.2, at 02:00:00:00:02:0N.
static sai_neighbor_entry_t neighbor_on(int port) {
	return (sai_neighbor_entry_t){sw, interfaces[port], {SAI_IP_ADDR_FAMILY_IPV4, {.ip4 = htonl(10 << 24 | port << 8 | 2)}}};
}

static void start(void) {
	initialize();
	OK(create_switch());
	router = switch_value(SAI_SWITCH_ATTR_DEFAULT_VIRTUAL_ROUTER_ID).oid;
	cpu = switch_value(SAI_SWITCH_ATTR_CPU_PORT).oid;
	OK(switch_api->get_switch_attribute(sw, ATTRS(ATTR(SAI_SWITCH_ATTR_PORT_LIST, objlist, {PORTS, ports + 1}))));
	for (int i = 1; i <= PORTS; i++) {
		OK(port_api->set_port_attribute(ports[i], ONE(ATTR(SAI_PORT_ATTR_ADMIN_STATE, booldata, true))));
		OK(interface_api->create_router_interface(&interfaces[i], sw, ATTRS(ATTR(SAI_ROUTER_INTERFACE_ATTR_VIRTUAL_ROUTER_ID, oid, router),
			ATTR(SAI_ROUTER_INTERFACE_ATTR_TYPE, s32, SAI_ROUTER_INTERFACE_TYPE_PORT), ATTR(SAI_ROUTER_INTERFACE_ATTR_PORT_ID, oid, ports[i]))));
		sai_neighbor_entry_t neighbor = neighbor_on(i);
		OK(neighbor_api->create_neighbor_entry(&neighbor, ATTRS(ATTR(SAI_NEIGHBOR_ENTRY_ATTR_DST_MAC_ADDRESS, mac, {2, 0, 0, 0, 2, i}))));
		OK(next_hop_api->create_next_hop(&next_hops[i], sw, ATTRS(ATTR(SAI_NEXT_HOP_ATTR_TYPE, s32, SAI_NEXT_HOP_TYPE_IP),
			ATTR(SAI_NEXT_HOP_ATTR_IP, ipaddr, neighbor.ip_address), ATTR(SAI_NEXT_HOP_ATTR_ROUTER_INTERFACE_ID, oid, interfaces[i]))));
	}
}

static sai_route_entry_t route_to(const char *address, int bits) {
	sai_route_entry_t route = {sw, router, {strchr(address, ':') ? SAI_IP_ADDR_FAMILY_IPV6 : SAI_IP_ADDR_FAMILY_IPV4}};
	WANT(1, inet_pton(strchr(address, ':') ? AF_INET6 : AF_INET, address, &route.destination.addr));
	for (int i = 0; i < bits; i++) {
		route.destination.mask.ip6[i / 8] |= 0x80 >> i % 8;
	}
	return route;
}

static sai_status_t create_route(const char *address, int bits, sai_object_id_t via) {
	sai_route_entry_t route = route_to(address, bits);
	return route_api->create_route_entry(&route, ATTRS(ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, via)));
}

static sai_status_t create_group(sai_object_id_t *id) {
	return group_api->create_next_hop_group(id, sw, ATTRS(ATTR(SAI_NEXT_HOP_GROUP_ATTR_TYPE, s32, SAI_NEXT_HOP_GROUP_TYPE_ECMP)));
}

static sai_status_t create_member(sai_object_id_t *id, sai_object_id_t group, sai_object_id_t next_hop, uint32_t weight) {
	return group_api->create_next_hop_group_member(id, sw, ATTRS(ATTR(SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_GROUP_ID, oid, group),
		ATTR(SAI_NEXT_HOP_GROUP_MEMBER_ATTR_NEXT_HOP_ID, oid, next_hop), ATTR(SAI_NEXT_HOP_GROUP_MEMBER_ATTR_WEIGHT, u32, weight)));
}

static uint64_t available(sai_object_type_t type) {
	uint64_t count;
	OK(sai_object_type_get_availability(sw, type, 0, NULL, &count));
	return count;
}
