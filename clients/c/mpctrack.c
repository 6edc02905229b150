#define _POSIX_C_SOURCE 200809L
#include "mpctrack.h"

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "link.h"
#include "message.h"

enum { MAX_FRAME_BYTES = 256 * 1024 };

struct mpctrack_client {
    mpctrack_link link;
    char *loop;
    size_t inputs;
    double timeout;
    uint64_t k;
    cJSON *reply; /* the last one with a move; NULL until the daemon has joined this run */
    uint64_t reply_k;
    double *handed; /* the last move handed out */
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

static bool has_code(const cJSON *reply, const char *code) {
    return strcmp(mpctrack_text(cJSON_GetObjectItem(reply, "error"), "code"), code) == 0;
}

/* If k = 0 was lost, the daemon may still be in an earlier run: end that one and ask again. */
static cJSON *ask(mpctrack_client *client, const mpctrack_request *request, double deadline) {
    cJSON *reply = exchange(client, request, deadline);
    if (client->reply || !has_code(reply, "stale")) return reply;
    cJSON_Delete(reply);
    mpctrack_request opening = {.loop = request->loop,
                                .estimated = request->estimated,
                                .values = request->estimated ? NULL : request->values,
                                .count = request->count};
    if (!(reply = exchange(client, &opening, deadline))) return NULL;
    cJSON_Delete(reply);
    return exchange(client, request, deadline);
}

static mpctrack_status hand_out(mpctrack_client *client, mpctrack_status status, double *u) {
    memcpy(u, client->handed, client->inputs * sizeof *u);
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
    client->k++;
    return MPCTRACK_NO_PLAN;
}

/* What a reply means. PLAYOUT stands for one that gives no move through no fault of the caller. */
static mpctrack_status interpret(mpctrack_client *client, const cJSON *reply) {
    const cJSON *error = cJSON_GetObjectItem(reply, "error"), *u = cJSON_GetObjectItem(reply, "u");
    if (error) {
        EXPLAIN(client, "%s: %s", mpctrack_text(error, "code"), mpctrack_text(error, "message"));
        return has_code(reply, "internal") ? MPCTRACK_PLAYOUT : MPCTRACK_REFUSED;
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
    mpctrack_request request = {client->loop, client->k, estimated, values,
                                count,        applied,   NULL,      client->inputs};
    if (cJSON_GetNumberValue(cJSON_GetObjectItem(client->reply, "delay")) > 0)
        request.issued = client->handed;
    else if (client->reply && !applied)
        request.applied = client->handed;

    cJSON *reply = ask(client, &request, deadline);
    mpctrack_status status = reply ? interpret(client, reply) : MPCTRACK_PLAYOUT;
    if (status == MPCTRACK_REFUSED || status == MPCTRACK_PLAYOUT) {
        cJSON_Delete(reply);
        return status == MPCTRACK_PLAYOUT ? play_out(client, u) : status;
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
    return play_out(client, u);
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
