// A SAI client: client SCENARIO KEY=VALUE... It exits with 1 at the first answer that is wrong.
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>

#include "client.h"

// forwarding leaves a switch for packets to be sent through.
static void forwarding(void) {
	start();
	sai_object_id_t group, member, labelled;
	OK(create_group(&group));
	OK(create_route("10.9.0.0", 16, group));
	OK(create_route("2001:db8:9::", 48, group));
	OK(create_member(&member, group, next_hops[1], 1));
	OK(create_member(&member, group, next_hops[3], 1));
	OK(group_api->remove_next_hop_group_member(member));
	OK(create_member(&member, group, next_hops[2], 1));
	OK(group_api->set_next_hop_group_member_attribute(member, ONE(ATTR(SAI_NEXT_HOP_GROUP_MEMBER_ATTR_WEIGHT, u32, 3))));

	sai_route_entry_t dropped = route_to("10.9.9.0", 24);
	OK(route_api->create_route_entry(&dropped, ATTRS(ATTR(SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION, s32, SAI_PACKET_ACTION_DROP))));

	OK(next_hop_api->create_next_hop(&labelled, sw, ATTRS(ATTR(SAI_NEXT_HOP_ATTR_TYPE, s32, SAI_NEXT_HOP_TYPE_MPLS),
		ATTR(SAI_NEXT_HOP_ATTR_IP, ipaddr, neighbor_on(3).ip_address), ATTR(SAI_NEXT_HOP_ATTR_ROUTER_INTERFACE_ID, oid, interfaces[3]),
		ATTR(SAI_NEXT_HOP_ATTR_LABELSTACK, u32list, {1, (uint32_t[]){300}}))));
	OK(create_route("10.8.0.0", 16, labelled));
	sai_object_id_t via[] = {labelled, next_hops[1], interfaces[1]};
	for (uint32_t i = 0; i < COUNT(via); i++) {
		OK(mpls_api->create_inseg_entry(&(sai_inseg_entry_t){sw, 100 + i},
			ATTRS(ATTR(SAI_INSEG_ENTRY_ATTR_NUM_OF_POP, u8, 1), ATTR(SAI_INSEG_ENTRY_ATTR_NEXT_HOP_ID, oid, via[i]))));
	}
	OK(mpls_api->create_inseg_entry(&(sai_inseg_entry_t){sw, 103}, ATTRS(ATTR(SAI_INSEG_ENTRY_ATTR_NEXT_HOP_ID, oid, next_hops[2]))));
	OK(switch_api->remove_switch(sw));
}

static void no_slot_is_null(void) {
	for (int api = SAI_API_UNSPECIFIED + 1; api < SAI_API_MAX; api++) {
		void **table = NULL;
		sai_status_t status = sai_api_query(api, (void **)&table);
		WANT(true, status == SAI_STATUS_SUCCESS || status == SAI_STATUS_NOT_IMPLEMENTED);
		for (size_t slot = 0; slot < sizeof(sai_tam_api_t) / sizeof(void *) + sizeof(sai_port_api_t) / sizeof(void *); slot++) {
			WANT(true, table[slot] != NULL);
		}
	}
	sai_acl_api_t *acl;
	sai_object_id_t id;
	WANT(SAI_STATUS_NOT_IMPLEMENTED, sai_api_query(SAI_API_ACL, (void **)&acl));
	WANT(SAI_STATUS_NOT_IMPLEMENTED, acl->create_acl_table(&id, sw, 0, NULL));
	WANT(SAI_STATUS_NOT_IMPLEMENTED, port_api->clear_port_all_stats(ports[1]));
	WANT(SAI_STATUS_NOT_IMPLEMENTED, group_api->create_next_hop_group_map(&id, sw, 0, NULL));
	WANT(SAI_STATUS_NOT_IMPLEMENTED, sai_get_object_count(sw, SAI_OBJECT_TYPE_PORT, &(uint32_t){0}));
	WANT(SAI_STATUS_NOT_IMPLEMENTED, sai_object_type_get_availability(sw, SAI_OBJECT_TYPE_ACL_ENTRY, 0, NULL, &(uint64_t){0}));
}

static void attribute_statuses(void) {
	sai_route_entry_t route = route_to("10.9.0.0", 16);
	const sai_attribute_t drop = ATTR(SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION, s32, SAI_PACKET_ACTION_DROP);
	const sai_attribute_t via = ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, next_hops[1]);
	const struct {
		sai_status_t range;
		sai_attribute_t first, second;
	} cases[] = {
		{SAI_STATUS_INVALID_ATTRIBUTE_0, drop, drop},
		{SAI_STATUS_INVALID_ATTRIBUTE_0, drop, ATTR(SAI_ROUTE_ENTRY_ATTR_IP_ADDR_FAMILY, s32, SAI_IP_ADDR_FAMILY_IPV4)},
		{SAI_STATUS_INVALID_ATTR_VALUE_0, drop, ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, router)},
		{SAI_STATUS_INVALID_ATTR_VALUE_0, via, ATTR(SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION, s32, 99)},
		{SAI_STATUS_ATTR_NOT_SUPPORTED_0, via, ATTR(SAI_ROUTE_ENTRY_ATTR_PACKET_ACTION, s32, SAI_PACKET_ACTION_LOG)},
		{SAI_STATUS_ATTR_NOT_IMPLEMENTED_0, drop, ATTR(SAI_ROUTE_ENTRY_ATTR_META_DATA, u32, 1)},
		{SAI_STATUS_UNKNOWN_ATTRIBUTE_0, drop, ATTR(SAI_ROUTE_ENTRY_ATTR_END, u32, 1)},
	};
	for (uint32_t i = 0; i < COUNT(cases); i++) {
		sai_attribute_t attrs[] = {cases[i].first, cases[i].second};
		WANT(AT(cases[i].range, 1), route_api->create_route_entry(&route, 2, attrs));
	}
	// Not SAI_STATUS_IS_INVALID_ATTRIBUTE, which up to SAI 1.18.1 holds only for index 0 of its range.
	sai_status_t twice = route_api->create_route_entry(&route, 2, (sai_attribute_t[]){drop, drop});
	WANT(true, twice < SAI_STATUS_INVALID_ATTRIBUTE_0 && twice >= SAI_STATUS_INVALID_ATTRIBUTE_MAX);
	WANT(SAI_STATUS_ITEM_NOT_FOUND, route_api->remove_route_entry(&route));

	sai_attr_capability_t can;
	OK(sai_query_attribute_capability(sw, SAI_OBJECT_TYPE_NEXT_HOP, SAI_NEXT_HOP_ATTR_IP, &can));
	WANT(true, can.create_implemented && can.get_implemented && !can.set_implemented);
	OK(sai_query_attribute_capability(sw, SAI_OBJECT_TYPE_ACL_TABLE, SAI_ACL_TABLE_ATTR_ACL_STAGE, &can));
	WANT(false, can.create_implemented || can.get_implemented || can.set_implemented);
}

static void values(void) {
	sai_object_id_t list[PORTS] = {0};
	sai_attribute_t attrs[] = {ATTR(SAI_SWITCH_ATTR_PORT_LIST, objlist, {PORTS - 1, list}), {.id = SAI_SWITCH_ATTR_NUMBER_OF_ACTIVE_PORTS}};
	WANT(SAI_STATUS_BUFFER_OVERFLOW, switch_api->get_switch_attribute(sw, 2, attrs));
	WANT(PORTS, attrs[0].value.objlist.count);
	WANT(PORTS, attrs[1].value.u32);
	WANT(0, list[PORTS - 1]);
	OK(switch_api->get_switch_attribute(sw, 1, attrs));
	WANT(ports[PORTS], list[PORTS - 1]);

	uint32_t lane;
	sai_attribute_t port[] = {ATTR(SAI_PORT_ATTR_HW_LANE_LIST, u32list, {1, &lane}), {.id = SAI_PORT_ATTR_OPER_STATUS}};
	OK(port_api->get_port_attribute(ports[3], 2, port));
	WANT(3, lane);
	WANT(SAI_PORT_OPER_STATUS_UP, port[1].value.s32);

	sai_attribute_t address = {.id = SAI_NEXT_HOP_ATTR_IP}, mac = {.id = SAI_ROUTER_INTERFACE_ATTR_SRC_MAC_ADDRESS};
	OK(next_hop_api->get_next_hop_attribute(next_hops[2], 1, &address));
	WANT(neighbor_on(2).ip_address.addr.ip4, address.value.ipaddr.addr.ip4);
	WANT(SAI_IP_ADDR_FAMILY_IPV4, address.value.ipaddr.addr_family);
	OK(interface_api->get_router_interface_attribute(interfaces[1], 1, &mac));
	WANT(0, memcmp(mac.value.mac, (sai_mac_t){2, 0, 0, 0, 1, 0}, sizeof(sai_mac_t)));

	WANT(SAI_OBJECT_TYPE_NEXT_HOP, sai_object_type_query(next_hops[1]));
	WANT(SAI_OBJECT_TYPE_NULL, sai_object_type_query(12345));
	WANT(sw, sai_switch_id_query(cpu));
}

static void bulk(void) {
	sai_route_entry_t routes[] = {route_to("10.1.0.0", 16), route_to("10.1.0.0", 16), route_to("10.2.0.0", 16)};
	sai_attribute_t via = ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, next_hops[1]);
	const sai_attribute_t *lists[] = {&via, &via, &via};
	uint32_t counts[] = {1, 1, 1};
	sai_status_t each[3];
#define EACH(a, b, c) WANT(0, memcmp(each, (sai_status_t[]){SAI_STATUS_##a, SAI_STATUS_##b, SAI_STATUS_##c}, sizeof each))
	WANT(SAI_STATUS_FAILURE, route_api->create_route_entries(3, routes, counts, lists, SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR, each));
	EACH(SUCCESS, ITEM_ALREADY_EXISTS, NOT_EXECUTED);
	WANT(SAI_STATUS_FAILURE, route_api->create_route_entries(3, routes, counts, lists, SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR, each));
	EACH(ITEM_ALREADY_EXISTS, ITEM_ALREADY_EXISTS, SUCCESS);

	sai_attribute_t set[] = {via, via, ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, cpu)}, got[] = {{via.id}, {via.id}, {via.id}};
	OK(route_api->set_route_entries_attribute(3, routes, set, SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR, each));
	OK(route_api->get_route_entries_attribute(3, routes, counts, (sai_attribute_t *[]){got, got + 1, got + 2}, SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR, each));
	WANT(next_hops[1], got[0].value.oid);
	WANT(cpu, got[2].value.oid);
	WANT(SAI_STATUS_OBJECT_IN_USE, next_hop_api->remove_next_hop(next_hops[1]));
	WANT(SAI_STATUS_FAILURE, route_api->remove_route_entries(3, routes, SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR, each));
	EACH(SUCCESS, ITEM_NOT_FOUND, SUCCESS);

	sai_object_id_t groups[] = {1, 1, 1};
	sai_attribute_t type = ATTR(SAI_NEXT_HOP_GROUP_ATTR_TYPE, s32, SAI_NEXT_HOP_GROUP_TYPE_ECMP);
	WANT(SAI_STATUS_FAILURE, group_api->create_next_hop_groups(sw, 3, (uint32_t[]){1, 0, 1}, (const sai_attribute_t *[]){&type, NULL, &type},
		SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR, groups, each));
	EACH(SUCCESS, MANDATORY_ATTRIBUTE_MISSING, SUCCESS);
	WANT(SAI_STATUS_FAILURE, group_api->remove_next_hop_groups(3, groups, SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR, each));
	EACH(SUCCESS, INVALID_OBJECT_ID, NOT_EXECUTED);
	OK(group_api->remove_next_hop_group(groups[2]));

	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->remove_route_entries(0, routes, SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR, each));
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->remove_route_entries(3, routes, 7, each));
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->remove_route_entries(3, routes, SAI_BULK_OP_ERROR_MODE_IGNORE_ERROR, NULL));
}

static void mistakes(void) {
	sai_object_id_t id;
	sai_route_entry_t route = route_to("10.9.0.0", 16);
	WANT(SAI_STATUS_NOT_SUPPORTED, router_api->create_virtual_router(&id, sw, 0, NULL));
	WANT(SAI_STATUS_ITEM_ALREADY_EXISTS, switch_api->create_switch(&id, ATTRS(ATTR(SAI_SWITCH_ATTR_INIT_SWITCH, booldata, true))));
	WANT(SAI_STATUS_INVALID_OBJECT_TYPE, next_hop_api->remove_next_hop(ports[1]));
	WANT(SAI_STATUS_INVALID_OBJECT_ID, group_api->create_next_hop_group(&id, router, 0, NULL));
	WANT(SAI_STATUS_INVALID_PARAMETER, create_group(NULL));
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->create_route_entry(NULL, 0, NULL));
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->create_route_entry(&route, 1, NULL));
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->set_route_entry_attribute(&route, NULL));
	// Reading this makes Go panic, which must end as a status.
	void *unreadable = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	WANT(SAI_STATUS_FAILURE, route_api->create_route_entry(&route, 1, unreadable));
	route.destination.mask.ip4 = htonl(0xff00ff00);
	WANT(SAI_STATUS_INVALID_PARAMETER, route_api->create_route_entry(&route, 0, NULL));
}

static void *churn(void *thread) {
	char address[32];
	for (int i = 0; i < 20; i++) {
		snprintf(address, sizeof address, "10.%d.%d.0", 100 + *(int *)thread, i);
		OK(create_route(address, 24, next_hops[2]));
	}
	return NULL;
}

static void threads(void) {
	uint64_t before = available(SAI_OBJECT_TYPE_ROUTE_ENTRY);
	pthread_t running[4];
	int numbers[] = {0, 1, 2, 3};
	for (int i = 0; i < 4; i++) {
		WANT(0, pthread_create(&running[i], NULL, churn, &numbers[i]));
	}
	for (int i = 0; i < 4; i++) {
		WANT(0, pthread_join(running[i], NULL));
	}
	WANT(before - 80, available(SAI_OBJECT_TYPE_ROUTE_ENTRY));
	OK(neighbor_api->remove_all_neighbor_entries(sw));
	WANT(before - 80 + PORTS, switch_value(SAI_SWITCH_ATTR_AVAILABLE_IPV4_ROUTE_ENTRY).u32);
}

static void statuses(void) {
	WANT(SAI_STATUS_UNINITIALIZED, sai_api_query(SAI_API_SWITCH, (void **)&switch_api));
	start();
	no_slot_is_null();
	attribute_statuses();
	values();
	bulk();
	mistakes();
	threads();
	OK(sai_api_uninitialize());
	WANT(SAI_STATUS_UNINITIALIZED, create_route("10.9.0.0", 16, cpu));
	initialize();
	OK(create_switch());
}

// strict and elastic make the same calls, under a budget of 2 groups and 8 slots.
static void fill(sai_status_t beyond) {
	start();
	sai_object_id_t groups[3], member;
	WANT(2, available(SAI_OBJECT_TYPE_NEXT_HOP_GROUP));
	for (int i = 0; i < 3; i++) {
		WANT(i < 2 ? SAI_STATUS_SUCCESS : beyond, create_group(&groups[i]));
		if (groups[i] != SAI_NULL_OBJECT_ID) {
			OK(create_member(&member, groups[i], next_hops[4], 1));
			OK(create_member(&member, groups[i], next_hops[1 + i], 3));
			OK(create_route((const char *[]){"10.1.0.0", "10.2.0.0", "10.3.0.0"}[i], 16, groups[i]));
		}
	}
	WANT(0, switch_value(SAI_SWITCH_ATTR_AVAILABLE_NEXT_HOP_GROUP_ENTRY).u32);
	// Slots come and go while the budget plans for the third group.
	WANT(true, available(SAI_OBJECT_TYPE_NEXT_HOP_GROUP_MEMBER) <= (beyond == SAI_STATUS_TABLE_FULL ? 0 : 4));
	WANT(beyond, create_member(&member, groups[0], next_hops[2], 1));
	WANT(beyond == SAI_STATUS_TABLE_FULL, switch_value(SAI_SWITCH_ATTR_NUMBER_OF_ECMP_GROUPS).u32 == 2);
	OK(sai_dbg_generate_dump("dump.txt"));
}

static void strict(void) { fill(SAI_STATUS_TABLE_FULL); }
static void elastic(void) { fill(SAI_STATUS_SUCCESS); }

static void refused(void) {
	initialize();
	WANT(SAI_STATUS_INVALID_PARAMETER, create_switch());
}

// speed prints the nanoseconds that 200,000 routes take, in bulks of 1,000.
static void speed(void) {
	enum { BULK = 1000, BULKS = 200 };
	start();
	sai_object_id_t group, member;
	OK(create_group(&group));
	for (int i = 1; i <= PORTS; i++) {
		OK(create_member(&member, group, next_hops[i], i));
	}
	sai_attribute_t via = ATTR(SAI_ROUTE_ENTRY_ATTR_NEXT_HOP_ID, oid, group);
	sai_route_entry_t routes[BULK], route = route_to("20.0.0.0", 24);
	const sai_attribute_t *lists[BULK];
	uint32_t counts[BULK];
	sai_status_t each[BULK];
	struct timespec began, ended;
	clock_gettime(CLOCK_MONOTONIC, &began);
	for (int n = 0; n < BULKS; n++) {
		for (int i = 0; i < BULK; i++) {
			route.destination.addr.ip4 = htonl(ntohl(route.destination.addr.ip4) + 256);
			routes[i] = route, lists[i] = &via, counts[i] = 1;
		}
		OK(route_api->create_route_entries(BULK, routes, counts, lists, SAI_BULK_OP_ERROR_MODE_STOP_ON_ERROR, each));
	}
	clock_gettime(CLOCK_MONOTONIC, &ended);
	printf("%lld\n", (ended.tv_sec - began.tv_sec) * 1000000000LL + ended.tv_nsec - began.tv_nsec);
}

int main(int argc, char **argv) {
	const struct {
		const char *name;
		void (*run)(void);
	} scenarios[] = {{"forwarding", forwarding}, {"statuses", statuses}, {"strict", strict}, {"elastic", elastic}, {"refused", refused}, {"speed", speed}};
	for (uint32_t i = 0; argc > 1 && i < COUNT(scenarios); i++) {
		if (strcmp(argv[1], scenarios[i].name) == 0) {
			profile = argv + 2;
			scenarios[i].run();
			OK(sai_api_uninitialize());
			return 0;
		}
	}
	fprintf(stderr, "usage: client SCENARIO KEY=VALUE...\n");
	return 2;
}
