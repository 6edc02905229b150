/* Private: the measured disturbances that were last given, kept for a daemon that has lost them. */
#ifndef MPCTRACK_FORECAST_H
#define MPCTRACK_FORECAST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

/* Row j is for sample k + j, and the last row is held. With no rows, there is no forecast. */
typedef struct {
    double *values;
    size_t width, rows;
    uint64_t k;
} mpctrack_forecast;

/* Replace it by a copy of `values`. False, with nothing changed, when memory is short. */
bool mpctrack_forecast_set(mpctrack_forecast *forecast, uint64_t k, const double *values,
                           size_t width, size_t rows);

/* What is left of it at sample `k`, which is not before its own. The values are borrowed. */
mpctrack_forecast mpctrack_forecast_since(const mpctrack_forecast *forecast, uint64_t k);

void mpctrack_forecast_clear(mpctrack_forecast *forecast);

#pragma GCC visibility pop

#endif
