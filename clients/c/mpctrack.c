#define _POSIX_C_SOURCE 200809L
#include "mpctrack.h"

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "forecast.h"
#include "link.h"
#include "message.h"

enum { PAST_SAMPLES = 32, MAX_PAST = 1024 };

struct mpctrack_client {
    mpctrack_link link;
    char *loop;
    size_t inputs;
    double timeout;
    uint64_t k;
    cJSON *reply; /* the last one with a move; NULL until the daemon has joined this run */
    uint64_t reply_k;
    double *handed;  /* the last move handed out, or the caller's own in its place */
    bool has_handed; /* whether there has been one */
    bool no_plan;    /* the caller had to choose the last move */
    cJSON *past;     /* the last samples, up to k - 1, for a daemon that has missed them */
    mpctrack_forecast new_v; /* given for sample k, which has yet to count */
    mpctrack_forecast v;     /* given for an earlier sample */
    char error[512];
};

#define EXPLAIN(client, ...) snprintf((client)->error, sizeof(client)->error, __VA_ARGS__)

mpctrack_client *mpctrack_open(const char *endpoint, const char *loop, size_t inputs,
                               double timeout, const char *keys) {
    if (!endpoint || inputs == 0 || !(timeout > 0)) {
        errno = EINVAL;
        return NULL;
    }
    mpctrack_client *client = calloc(1, sizeof *client);
    if (!client) return NULL;
    client->inputs = inputs;
    client->timeout = timeout;
    if ((client->handed = calloc(inputs, sizeof(double))) &&
        (!loop || (client->loop = strdup(loop))) &&
        mpctrack_link_open(&client->link, endpoint, keys))
        return client;
    int cause = errno;
    mpctrack_close(client);
    errno = cause;
    return NULL;
}

void mpctrack_close(mpctrack_client *client) {
    if (!client) return;
    mpctrack_link_close(&client->link);
    cJSON_Delete(client->reply);
    cJSON_Delete(client->past);
    mpctrack_forecast_clear(&client->new_v);
    mpctrack_forecast_clear(&client->v);
    free(client->handed);
    free(client->loop);
    free(client);
}

/* The daemon's answer, or NULL. A request that cannot be sent is refused in the daemon's form. */
static cJSON *exchange(mpctrack_client *client, const mpctrack_request *request, double deadline) {
    char *text = mpctrack_encode(request);
    cJSON *reply = NULL;
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    if (!text)
        EXPLAIN(client, "out of memory");
    else if (strlen(text) > MAX_FRAME_BYTES)
        reply = cJSON_Parse("{\"error\":{\"code\":\"too_large\",\"message\":\"over 256 KiB\"}}");
    else if (!mpctrack_link_exchange(&client->link, text, deadline, &frame))
        EXPLAIN(client, "no answer from %s within %g s", client->link.endpoint, client->timeout);
    else if (!(reply = cJSON_ParseWithLength(zmq_msg_data(&frame), zmq_msg_size(&frame))))
        EXPLAIN(client, "unreadable answer from %s", client->link.endpoint);
    zmq_msg_close(&frame);
    cJSON_free(text);
    return reply;
}

static bool error_has(const cJSON *reply, const char *name, const char *text) {
    return strcmp(mpctrack_text(cJSON_GetObjectItem(reply, "error"), name), text) == 0;
}

static void forget(mpctrack_client *client) {
    cJSON_Delete(client->past);
    client->past = NULL;
}

/* Ask again for as long as the answer shows something that the client can put right. */
static cJSON *ask(mpctrack_client *client, const cJSON *sample, double deadline) {
    bool in_step = client->reply && client->reply_k + 1 == client->k;
    mpctrack_request request = {.loop = client->loop, .k = client->k, .sample = sample};
    request.past = in_step ? NULL : client->past;
    for (;;) {
        bool may_lack_v = !client->new_v.rows && (request.resume || !in_step);
        request.v = may_lack_v ? mpctrack_forecast_since(&client->v, client->k) : client->new_v;
        cJSON *reply = exchange(client, &request, deadline);
        bool gap = client->past && cJSON_IsTrue(cJSON_GetObjectItem(reply, "gap"));
        if (!request.resume && (gap || error_has(reply, "code", "stale")))
            request.resume = true;
        else if (request.past && error_has(reply, "field", "past"))
            forget(client); /* the loop has changed its sizes */
        else if (may_lack_v && request.v.rows && error_has(reply, "field", "v"))
            mpctrack_forecast_clear(&client->v); /* likewise */
        else
            return reply;
        request.past = client->past;
        cJSON_Delete(reply);
    }
}

/* A count in the last reply, which is zero if it is absent. */
static double count_of(const mpctrack_client *client, const char *name) {
    double samples = cJSON_GetNumberValue(cJSON_GetObjectItem(client->reply, name));
    return samples > 0 ? samples : 0;
}

/* This sample, with what the caller left unsaid of the last move. */
static cJSON *describe(const mpctrack_client *client, const char *name, const double *values,
                       size_t count, const double *applied) {
    const double *handed = client->has_handed ? client->handed : NULL, *issued = NULL;
    if (count_of(client, "delay") > 0)
        issued = client->no_plan && applied ? applied : handed;
    else if (!applied)
        applied = handed;
    return mpctrack_sample(name, values, count, applied, issued, client->inputs);
}

/* Take up any new `v`, and note in `sample` the values that hold at it. */
static bool foresee(mpctrack_client *client, cJSON *sample) {
    if (client->new_v.rows) {
        mpctrack_forecast_clear(&client->v);
        client->v = client->new_v;
        client->new_v = (mpctrack_forecast){0};
    }
    mpctrack_forecast now = mpctrack_forecast_since(&client->v, client->k);
    if (now.rows) now.rows = 1;
    return mpctrack_add_v(sample, now);
}

/* Takes `sample` over. Keeps every move that is still on its way to the plant, or through it. */
static void remember(mpctrack_client *client, cJSON *sample) {
    if (!client->past) client->past = cJSON_CreateArray();
    if (!foresee(client, sample) || !cJSON_AddItemToArray(client->past, sample)) {
        cJSON_Delete(sample);
        forget(client); /* with a hole in it, the older samples would be misdated */
    }
    int kept = cJSON_GetArraySize(client->past);
    double delay = count_of(client, "delay"), keep = count_of(client, "keep");
    for (; kept > MAX_PAST || (kept > PAST_SAMPLES && kept > delay + 1 && kept > keep); kept--)
        cJSON_DeleteItemFromArray(client->past, 0);
}

static mpctrack_status hand_out(mpctrack_client *client, mpctrack_status status, double *u) {
    memcpy(u, client->handed, client->inputs * sizeof *u);
    client->has_handed = true;
    client->no_plan = false;
    client->k++;
    return status;
}

static mpctrack_status play_out(mpctrack_client *client, double *u) {
    uint64_t age = client->k - client->reply_k;
    const cJSON *plan = cJSON_GetObjectItem(client->reply, "plan");
    const cJSON *row = age < INT_MAX ? cJSON_GetArrayItem(plan, (int)age) : NULL;
    if (mpctrack_read_row(row, client->inputs, client->handed))
        return hand_out(client, MPCTRACK_PLAYOUT, u);
    size_t used = strlen(client->error);
    snprintf(client->error + used, sizeof client->error - used, "%s",
             client->reply ? ", and the plan has run out" : ", and there is no plan yet");
    client->no_plan = true;
    client->k++;
    return MPCTRACK_NO_PLAN;
}

/* What a reply means. PLAYOUT stands for one that gives no move through no fault of the caller. */
static mpctrack_status interpret(mpctrack_client *client, const cJSON *reply) {
    const cJSON *error = cJSON_GetObjectItem(reply, "error"), *u = cJSON_GetObjectItem(reply, "u");
    if (error) {
        EXPLAIN(client, "%s: %s", mpctrack_text(error, "code"), mpctrack_text(error, "message"));
        bool blameless = error_has(reply, "code", "internal") || error_has(reply, "code", "stale");
        return blameless ? MPCTRACK_PLAYOUT : MPCTRACK_REFUSED;
    }
    if (cJSON_IsArray(u) && (size_t)cJSON_GetArraySize(u) != client->inputs) {
        EXPLAIN(client, "bad_request: the loop has %d inputs, not %zu", cJSON_GetArraySize(u),
                client->inputs);
        return MPCTRACK_REFUSED;
    }
    if (cJSON_GetNumberValue(cJSON_GetObjectItem(reply, "k")) != (double)client->k ||
        !mpctrack_read_row(u, client->inputs, client->handed)) {
        EXPLAIN(client, "unreadable answer from %s", client->link.endpoint);
        return MPCTRACK_PLAYOUT;
    }
    client->error[0] = '\0';
    const char *status = mpctrack_text(reply, "status");
    if (strcmp(status, "optimal") == 0) return MPCTRACK_OPTIMAL;
    return strcmp(status, "relaxed") == 0 ? MPCTRACK_RELAXED : MPCTRACK_FALLBACK;
}

static bool all_finite(mpctrack_client *client, const char *name, const double *values,
                       size_t count, bool may_be_missing) {
    for (size_t i = 0; i < count; i++)
        if (!values || isinf(values[i]) || (isnan(values[i]) && !may_be_missing)) {
            EXPLAIN(client, "bad_request: %s[%zu] is not a finite number", name, i);
            return false;
        }
    return true;
}

static mpctrack_status step(mpctrack_client *client, bool estimated, const double *values,
                            size_t count, const double *applied, double *u) {
    double deadline = mpctrack_now() + client->timeout;
    if (!all_finite(client, estimated ? "y" : "x", values, count, estimated) ||
        (applied && !all_finite(client, "applied", applied, client->inputs, false)))
        return MPCTRACK_REFUSED;
    cJSON *sample = describe(client, estimated ? "y" : "x", values, count, applied);
    cJSON *reply = ask(client, sample, deadline);
    mpctrack_status status = reply ? interpret(client, reply) : MPCTRACK_PLAYOUT;
    if (status == MPCTRACK_REFUSED) {
        if (error_has(reply, "field", "v") || error_has(reply, "code", "too_large"))
            mpctrack_forecast_clear(&client->new_v);
        cJSON_Delete(reply);
        cJSON_Delete(sample);
        return status;
    }
    remember(client, sample);
    if (status == MPCTRACK_PLAYOUT) {
        cJSON_Delete(reply);
        if (client->no_plan && applied) { /* the caller's own move is taken to be held */
            memcpy(client->handed, applied, client->inputs * sizeof *applied);
            client->has_handed = true;
        }
        return play_out(client, u);
    }
    cJSON_Delete(client->reply);
    client->reply = reply;
    client->reply_k = client->k;
    return hand_out(client, status, u);
}

mpctrack_status mpctrack_step(mpctrack_client *client, const double *x, size_t states,
                              const double *applied, double *u) {
    return step(client, false, x, states, applied, u);
}

mpctrack_status mpctrack_step_y(mpctrack_client *client, const double *y, size_t measurements,
                                const double *applied, double *u) {
    return step(client, true, y, measurements, applied, u);
}

mpctrack_status mpctrack_skip(mpctrack_client *client, double *u) {
    EXPLAIN(client, "the sample was skipped");
    remember(client, describe(client, NULL, NULL, 0, NULL));
    return play_out(client, u);
}

int mpctrack_set_v(mpctrack_client *client, const double *v, size_t disturbances, size_t rows) {
    if (!disturbances || !rows || disturbances > MAX_FRAME_BYTES / rows) {
        EXPLAIN(client, "bad_request: v cannot have %zu rows of %zu", rows, disturbances);
        return MPCTRACK_REFUSED;
    }
    if (!all_finite(client, "v", v, disturbances * rows, false)) return MPCTRACK_REFUSED;
    if (mpctrack_forecast_set(&client->new_v, client->k, v, disturbances, rows)) return 0;
    EXPLAIN(client, "out of memory");
    return MPCTRACK_REFUSED;
}

int mpctrack_get_alarm(const mpctrack_client *client, size_t index, mpctrack_alarm *alarm) {
    const cJSON *alarms = cJSON_GetObjectItem(client->reply, "alarms");
    const cJSON *found = index < INT_MAX ? cJSON_GetArrayItem(alarms, (int)index) : NULL;
    if (found)
        *alarm = (mpctrack_alarm){mpctrack_text(found, "code"), mpctrack_text(found, "signal"),
                                  mpctrack_text(found, "message")};
    return found != NULL;
}

const char *mpctrack_mode(const mpctrack_client *client) {
    const char *mode = mpctrack_text(client->reply, "mode");
    return *mode ? mode : "auto";
}

const char *mpctrack_error(const mpctrack_client *client) { return client->error; }

const char *mpctrack_status_name(mpctrack_status status) {
    switch (status) {
        case MPCTRACK_REFUSED: return "refused";
        case MPCTRACK_NO_PLAN: return "no-plan";
        case MPCTRACK_OPTIMAL: return "optimal";
        case MPCTRACK_RELAXED: return "relaxed";
        case MPCTRACK_FALLBACK: return "fallback";
        case MPCTRACK_PLAYOUT: return "playout";
    }
    return "unknown";
}
