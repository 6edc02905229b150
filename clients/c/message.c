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

static bool fill(cJSON *array, const double *values, size_t count) {
    for (size_t i = 0; array && i < count; i++) {
        bool missing = isnan(values[i]);
        if (!cJSON_AddItemToArray(array, missing ? cJSON_CreateNull() : exact_number(values[i])))
            return false;
    }
    return array != NULL;
}

static bool add_vector(cJSON *object, const char *name, const double *values, size_t count) {
    return fill(cJSON_AddArrayToObject(object, name), values, count);
}

bool mpctrack_add_v(cJSON *object, mpctrack_forecast v) {
    if (v.rows <= 1) return !v.rows || add_vector(object, "v", v.values, v.width);
    cJSON *rows = cJSON_AddArrayToObject(object, "v");
    for (size_t j = 0; rows && j < v.rows; j++) {
        cJSON *row = cJSON_CreateArray();
        if (!cJSON_AddItemToArray(rows, row) || !fill(row, v.values + j * v.width, v.width))
            return false;
    }
    return rows != NULL;
}

cJSON *mpctrack_sample(const char *name, const double *values, size_t count, const double *applied,
                       const double *issued, size_t inputs) {
    cJSON *json = cJSON_CreateObject();
    if (json && (!name || add_vector(json, name, values, count)) &&
        (!applied || add_vector(json, "applied", applied, inputs)) &&
        (!issued || add_vector(json, "issued", issued, inputs)))
        return json;
    cJSON_Delete(json);
    return NULL;
}

/* The request with the last `kept` samples of its past. */
static char *print(const mpctrack_request *request, int kept) {
    char k[24];
    snprintf(k, sizeof k, "%" PRIu64, request->k);
    const cJSON *first = cJSON_GetArrayItem(request->past, cJSON_GetArraySize(request->past) - kept);
    cJSON *json = cJSON_Duplicate(request->sample, true);
    cJSON *past = first ? cJSON_CreateArrayReference(first) : NULL;
    bool attached = cJSON_AddItemToObject(json, "past", past);
    if (!attached) cJSON_Delete(past);
    bool whole = json && (attached || !first) && mpctrack_add_v(json, request->v) &&
                 (!request->loop || cJSON_AddStringToObject(json, "loop", request->loop)) &&
                 cJSON_AddRawToObject(json, "k", k) &&
                 (!request->resume || cJSON_AddTrueToObject(json, "resume"));
    char *text = whole ? cJSON_PrintUnformatted(json) : NULL;
    cJSON_Delete(json);
    return text;
}

char *mpctrack_encode(const mpctrack_request *request) {
    for (int kept = cJSON_GetArraySize(request->past);; kept -= kept / 4 + 1) {
        char *text = print(request, kept);
        if (!text || kept == 0 || strlen(text) <= MAX_FRAME_BYTES) return text;
        cJSON_free(text);
    }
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
