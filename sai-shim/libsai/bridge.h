// What the library's C and Go halves share. The SAI headers are the user's own.
#ifndef HEADGATE_BRIDGE_H
#define HEADGATE_BRIDGE_H

#include <sai.h>

typedef enum { HG_CREATE, HG_REMOVE, HG_SET, HG_GET } hg_op_t;

// hg_request_t is any create, remove, set or get. A single call is a bulk of one.
typedef struct {
	hg_op_t op;
	sai_object_type_t object_type;
	bool bulk;
	uint32_t count;
	// keys holds object ids or entries. The create of an object writes its id there.
	const void *keys;
	// switch_id is given only to the create of an object.
	sai_object_id_t switch_id;
	// A create or a get has a list of attributes for each key, and a set one attribute.
	const uint32_t *attr_counts;
	const sai_attribute_t *const *attr_lists;
	const sai_attribute_t *set;
	sai_bulk_op_error_mode_t mode;
	sai_status_t *statuses;
} hg_request_t;

// Go cannot call through a C function pointer.
const char *hg_profile_value(const sai_service_method_table_t *services, sai_switch_profile_id_t id, const char *key);
const char *hg_profile_next_key(const sai_service_method_table_t *services, sai_switch_profile_id_t id);
void hg_profile_rewind(const sai_service_method_table_t *services, sai_switch_profile_id_t id);

#endif
