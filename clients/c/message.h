/* Private: requests as JSON, and the parts of a reply. */
#ifndef MPCTRACK_MESSAGE_H
#define MPCTRACK_MESSAGE_H

#include <cJSON.h>
#include <stdbool.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

typedef struct {
    const char *loop; /* or NULL */
    uint64_t k;
    bool estimated;       /* `values` is y, not x */
    const double *values; /* NULL: every measurement is missing */
    size_t count;
    const double *applied, *issued; /* each NULL or of length `inputs` */
    size_t inputs;
} mpctrack_request;

/* Text to release with cJSON_free, or NULL when memory is short. */
char *mpctrack_encode(const mpctrack_request *request);

/* The member `name` if it is a string, else "". */
const char *mpctrack_text(const cJSON *object, const char *name);

/* True if `row` is an array of exactly `count` finite numbers, which are then copied. */
bool mpctrack_read_row(const cJSON *row, size_t count, double *values);

#pragma GCC visibility pop

#endif
