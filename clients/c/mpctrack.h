/* The plant's side of mpctrack: send a measurement, get a move. One thread to a client. */
#ifndef MPCTRACK_H
#define MPCTRACK_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct mpctrack_client mpctrack_client;

/* From zero up, `u` holds a legal move. Below zero it is untouched: see mpctrack_error. */
typedef enum {
    MPCTRACK_REFUSED = -2, /* the request was wrong; the sample does not count */
    MPCTRACK_NO_PLAN = -1, /* no answer and no planned move: make the plant safe, keep calling */
    MPCTRACK_OPTIMAL = 0,
    MPCTRACK_RELAXED = 1,
    MPCTRACK_FALLBACK = 2,
    MPCTRACK_PLAYOUT = 3 /* no answer in time; the move is from the last plan */
} mpctrack_status;

/* Start a new run. The daemon need not be up yet.
 *
 * loop     may be NULL when the daemon has only one
 * inputs   the length of every `u` and `applied`; open a new client if the loop's changes
 * timeout  seconds that a step may take; keep it below the sample time
 * keys     NULL, or a folder with server.key and client.key_secret, to use CURVE
 *
 * Returns NULL with errno set: EINVAL for a bad argument or key, ENOENT for a missing key file. */
mpctrack_client *mpctrack_open(const char *endpoint, const char *loop, size_t inputs,
                               double timeout, const char *keys);

/* Send the state and get this sample's move. `applied` is NULL, or the input that really acted
 * over the last sample if it was not the one returned. */
mpctrack_status mpctrack_step(mpctrack_client *client, const double *x, size_t states,
                              const double *applied, double *u);

/* The same for a loop with an estimator. NAN in `y` marks a missing measurement. */
mpctrack_status mpctrack_step_y(mpctrack_client *client, const double *y, size_t measurements,
                                const double *applied, double *u);

/* Count a sample that has no measurement, and take its move from the last plan. */
mpctrack_status mpctrack_skip(mpctrack_client *client, double *u);

/* Give the measured disturbances, before the step or skip of the sample that they begin at.
 *
 * v     `rows` rows of `disturbances` numbers, one row after another; they are copied
 * rows  1 for the present values; in a forecast, row j is for j samples later
 *
 * The last row is held until the next call. Returns 0, or MPCTRACK_REFUSED with nothing changed if
 * a number is not finite. If they do not fit the loop, the step is refused and they are dropped. */
int mpctrack_set_v(mpctrack_client *client, const double *v, size_t disturbances, size_t rows);

typedef struct {
    const char *code;
    const char *signal; /* empty if the alarm is about the whole loop */
    const char *message;
} mpctrack_alarm;

/* Read the alarm at `index`, from 0, of the last answer. Returns 1, or 0 if there are no more.
 * Its texts last until the next step. */
int mpctrack_get_alarm(const mpctrack_client *client, size_t index, mpctrack_alarm *alarm);

/* "auto", or "manual" if the last answer had any input in manual. It lasts until the next step. */
const char *mpctrack_mode(const mpctrack_client *client);

/* Why the last call was refused or had no answer; empty if it was answered. */
const char *mpctrack_error(const mpctrack_client *client);

const char *mpctrack_status_name(mpctrack_status status);

/* Drop the connection at once. NULL is allowed. */
void mpctrack_close(mpctrack_client *client);

#ifdef __cplusplus
}
#endif

#endif
