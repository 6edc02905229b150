#include "message.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* cJSON's own numbers may lose their last bit, so they are printed here. */
static cJSON *exact_number(double value) {
    char text[32];
    snprintf(text, sizeof text, "%.17g", value);
    char *comma = strchr(text, ','); /* the decimal mark of the program's locale */
    if (comma) *comma = '.';
    return cJSON_CreateRaw(text);
}

static bool add_vector(cJSON *object, const char *name, const double *values, size_t count) {
    cJSON *array = cJSON_AddArrayToObject(object, name);
    for (size_t i = 0; array && i < count; i++) {
        bool missing = !values || isnan(values[i]);
        if (!cJSON_AddItemToArray(array, missing ? cJSON_CreateNull() : exact_number(values[i])))
            return false;
    }
    return array != NULL;
}

char *mpctrack_encode(const mpctrack_request *request) {
    char k[24];
    snprintf(k, sizeof k, "%" PRIu64, request->k);
    cJSON *json = cJSON_CreateObject();
    bool whole =
        json && (!request->loop || cJSON_AddStringToObject(json, "loop", request->loop)) &&
        cJSON_AddRawToObject(json, "k", k) &&
        add_vector(json, request->estimated ? "y" : "x", request->values, request->count) &&
        (!request->applied || add_vector(json, "applied", request->applied, request->inputs)) &&
        (!request->issued || add_vector(json, "issued", request->issued, request->inputs));
    char *text = whole ? cJSON_PrintUnformatted(json) : NULL;
    cJSON_Delete(json);
    return text;
}

const char *mpctrack_text(const cJSON *object, const char *name) {
    const char *text = cJSON_GetStringValue(cJSON_GetObjectItem(object, name));
    return text ? text : "";
}

bool mpctrack_read_row(const cJSON *row, size_t count, double *values) {
    const cJSON *entry;
    if (!cJSON_IsArray(row) || (size_t)cJSON_GetArraySize(row) != count) return false;
    cJSON_ArrayForEach(entry, row) {
        if (!cJSON_IsNumber(entry) || !isfinite(entry->valuedouble)) return false;
    }
    cJSON_ArrayForEach(entry, row) { *values++ = entry->valuedouble; }
    return true;
}
