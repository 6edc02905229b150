/* Private: requests as JSON, and the parts of a reply. */
#ifndef MPCTRACK_MESSAGE_H
#define MPCTRACK_MESSAGE_H

#include <cJSON.h>
#include <stdbool.h>
#include <stdint.h>

#include "forecast.h"

#pragma GCC visibility push(hidden)

enum { MAX_FRAME_BYTES = 256 * 1024 };

typedef struct {
    const char *loop; /* or NULL */
    uint64_t k;
    const cJSON *sample;
    const cJSON *past; /* NULL, or an array of the samples up to k - 1 */
    bool resume;
    mpctrack_forecast v; /* from sample k on; with no rows, none is sent */
} mpctrack_request;

/* What a request says of its sample, or NULL when memory is short.
 *
 * name             "x" or "y", for `values`; NULL for a sample with no measurement
 * applied, issued  each NULL or of length `inputs` */
cJSON *mpctrack_sample(const char *name, const double *values, size_t count, const double *applied,
                       const double *issued, size_t inputs);

/* Add `v` to a message, if it has any rows. False when memory is short. */
bool mpctrack_add_v(cJSON *object, mpctrack_forecast v);

/* Text to release with cJSON_free, or NULL when memory is short. As much of the oldest past is
 * left out as it takes to stay within MAX_FRAME_BYTES. */
char *mpctrack_encode(const mpctrack_request *request);

/* The member `name` if it is a string, else "". */
const char *mpctrack_text(const cJSON *object, const char *name);

/* True if `row` is an array of exactly `count` finite numbers, which are then copied. */
bool mpctrack_read_row(const cJSON *row, size_t count, double *values);

#pragma GCC visibility pop

#endif
