//go:build libsai

// SAI's free functions, but for sai_api_query. Go's exports cannot have const parameters.

#include "_cgo_export.h"

sai_status_t sai_api_initialize(uint64_t flags, const sai_service_method_table_t *services) {
	return hgInitialize(flags, (sai_service_method_table_t *)services);
}

sai_status_t sai_api_uninitialize(void) { return hgUninitialize(); }

sai_status_t sai_log_set(sai_api_t api, sai_log_level_t level) { return hgSetLogLevel(level); }

sai_status_t sai_dbg_generate_dump(const char *path) { return hgDump((char *)path); }

sai_object_type_t sai_object_type_query(sai_object_id_t id) {
	sai_object_type_t type = SAI_OBJECT_TYPE_NULL;
	sai_object_id_t owner;
	hgIdentify(id, &type, &owner);
	return type;
}

sai_object_id_t sai_switch_id_query(sai_object_id_t id) {
	sai_object_type_t type;
	sai_object_id_t owner = SAI_NULL_OBJECT_ID;
	hgIdentify(id, &type, &owner);
	return owner;
}

sai_status_t sai_query_api_version(sai_api_version_t *version) {
	if (version == NULL) {
		return SAI_STATUS_INVALID_PARAMETER;
	}
	*version = SAI_API_VERSION;
	return SAI_STATUS_SUCCESS;
}

sai_status_t sai_object_type_get_availability(sai_object_id_t owner, sai_object_type_t type, uint32_t n,
	const sai_attribute_t *attrs, uint64_t *count) {
	return hgAvailability(owner, type, n, (sai_attribute_t *)attrs, count);
}

sai_status_t sai_query_attribute_capability(sai_object_id_t owner, sai_object_type_t type, sai_attr_id_t id,
	sai_attr_capability_t *capability) {
	return hgCapability(owner, type, id, capability);
}

// The rest are here so that a program that names them still links.
static sai_status_t lacking(void) { return SAI_STATUS_NOT_IMPLEMENTED; }

#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wattribute-alias"
#define LACKING(name) __typeof__(name) name __attribute__((alias("lacking")))

LACKING(sai_get_maximum_attribute_count);
LACKING(sai_get_object_count);
LACKING(sai_get_object_key);
LACKING(sai_bulk_get_attribute);
LACKING(sai_query_attribute_enum_values_capability);
LACKING(sai_query_stats_capability);
LACKING(sai_query_stats_st_capability);
LACKING(sai_bulk_object_get_stats);
LACKING(sai_bulk_object_clear_stats);
LACKING(sai_query_object_stage);
LACKING(sai_tam_telemetry_get_data);

const char *hg_profile_value(const sai_service_method_table_t *services, sai_switch_profile_id_t id, const char *key) {
	return services->profile_get_value(id, key);
}

const char *hg_profile_next_key(const sai_service_method_table_t *services, sai_switch_profile_id_t id) {
	const char *key = NULL, *value = NULL;
	return services->profile_get_next_value != NULL && services->profile_get_next_value(id, &key, &value) == 0 ? key : NULL;
}

// A null value is SAI's way of asking to start again.
void hg_profile_rewind(const sai_service_method_table_t *services, sai_switch_profile_id_t id) {
	const char *key = NULL;
	if (services->profile_get_next_value != NULL) {
		services->profile_get_next_value(id, &key, NULL);
	}
}
