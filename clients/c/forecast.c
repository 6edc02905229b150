#include "forecast.h"

#include <stdlib.h>
#include <string.h>

bool mpctrack_forecast_set(mpctrack_forecast *forecast, uint64_t k, const double *values,
                           size_t width, size_t rows) {
    double *copy = calloc(width * rows, sizeof *copy);
    if (!copy) return false;
    memcpy(copy, values, width * rows * sizeof *copy);
    free(forecast->values);
    *forecast = (mpctrack_forecast){copy, width, rows, k};
    return true;
}

mpctrack_forecast mpctrack_forecast_since(const mpctrack_forecast *forecast, uint64_t k) {
    if (!forecast->rows) return *forecast;
    uint64_t age = k - forecast->k;
    size_t gone = age < forecast->rows ? (size_t)age : forecast->rows - 1;
    return (mpctrack_forecast){forecast->values + gone * forecast->width, forecast->width,
                               forecast->rows - gone, k};
}

void mpctrack_forecast_clear(mpctrack_forecast *forecast) {
    free(forecast->values);
    *forecast = (mpctrack_forecast){0};
}
