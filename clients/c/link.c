#define _POSIX_C_SOURCE 200809L
#include "link.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* A peer that vanished without closing TCP still looks connected, and libzmq does not retry
 * every failed handshake. These two limits say when to start afresh with a new socket. */
enum { MAX_UNANSWERED = 3, REDIAL_SECONDS = 2 };
enum { RECONNECT_MS = 20, LONGEST_POLL_SECONDS = 60 };

double mpctrack_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Find the line `field = "..."` in a ZeroMQ certificate. */
static bool read_key(const char *folder, const char *name, const char *field, char *key) {
    char path[4096], line[256], found[16], quote;
    uint8_t decoded[32];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "r");
    if (!file) return false;
    bool valid = false;
    while (!valid && fgets(line, sizeof line, file))
        valid = sscanf(line, " %15[a-z-] = \"%40[^\"]%c", found, key, &quote) == 3 &&
                quote == '"' && strcmp(found, field) == 0 && strlen(key) == KEY_CHARS &&
                zmq_z85_decode(decoded, key);
    fclose(file);
    if (!valid) errno = EINVAL;
    return valid;
}

static bool set_int(void *socket, int option, int value) {
    return zmq_setsockopt(socket, option, &value, sizeof value) == 0;
}

static bool set_key(void *socket, int option, const char *key) {
    return !key[0] || zmq_setsockopt(socket, option, key, KEY_CHARS + 1) == 0;
}

/* Replace the socket. On failure the old one stays. */
static bool dial(mpctrack_link *link) {
    void *socket = zmq_socket(link->context, ZMQ_DEALER);
    if (!socket) return false;
    bool ready = set_int(socket, ZMQ_LINGER, 0) &&
                 set_int(socket, ZMQ_IMMEDIATE, 1) && /* queue nothing for an absent daemon */
                 set_int(socket, ZMQ_RECONNECT_IVL, RECONNECT_MS) &&
                 set_int(socket, ZMQ_IPV6, strchr(link->endpoint, '[') != NULL) &&
                 set_key(socket, ZMQ_CURVE_SERVERKEY, link->server_key) &&
                 set_key(socket, ZMQ_CURVE_PUBLICKEY, link->public_key) &&
                 set_key(socket, ZMQ_CURVE_SECRETKEY, link->secret_key) &&
                 zmq_connect(socket, link->endpoint) == 0;
    if (!ready) {
        int cause = errno;
        zmq_close(socket);
        errno = cause;
        return false;
    }
    if (link->socket) zmq_close(link->socket);
    link->socket = socket;
    link->dialled = mpctrack_now();
    link->unanswered = 0;
    return true;
}

bool mpctrack_link_open(mpctrack_link *link, const char *endpoint, const char *keys) {
    if (keys && !(read_key(keys, "server.key", "public-key", link->server_key) &&
                  read_key(keys, "client.key_secret", "public-key", link->public_key) &&
                  read_key(keys, "client.key_secret", "secret-key", link->secret_key)))
        return false;
    link->tag = (uint64_t)(mpctrack_now() * 1e9); /* unlike those of an earlier client */
    return (link->endpoint = strdup(endpoint)) && (link->context = zmq_ctx_new()) && dial(link);
}

static bool wait_for(mpctrack_link *link, short event, double deadline) {
    zmq_pollitem_t watched = {.socket = link->socket, .events = event};
    for (;;) {
        double left = deadline - mpctrack_now();
        if (left > LONGEST_POLL_SECONDS) left = LONGEST_POLL_SECONDS;
        if (zmq_poll(&watched, 1, left > 0 ? (long)(left * 1000) : 0) > 0) return true;
        if (left <= 0) return false;
    }
}

static bool send_tagged(mpctrack_link *link, const char *request, double deadline) {
    const int more = ZMQ_DONTWAIT | ZMQ_SNDMORE;
    do {
        if (zmq_send(link->socket, &link->tag, sizeof link->tag, more) >= 0 &&
            zmq_send(link->socket, "", 0, more) >= 0 &&
            zmq_send(link->socket, request, strlen(request), ZMQ_DONTWAIT) >= 0)
            return true;
    } while (wait_for(link, ZMQ_POLLOUT, deadline) && mpctrack_now() < deadline);
    return false;
}

/* Skip frames up to the tag: they belong to late or duplicated answers. */
static bool receive_tagged(mpctrack_link *link, double deadline, zmq_msg_t *answer) {
    uint64_t tag;
    while (wait_for(link, ZMQ_POLLIN, deadline)) {
        if (zmq_recv(link->socket, &tag, sizeof tag, ZMQ_DONTWAIT) == (int)sizeof tag &&
            tag == link->tag && zmq_recv(link->socket, &tag, 0, ZMQ_DONTWAIT) == 0 &&
            zmq_msg_recv(answer, link->socket, ZMQ_DONTWAIT) >= 0)
            return true;
        if (mpctrack_now() >= deadline) break;
    }
    return false;
}

bool mpctrack_link_exchange(mpctrack_link *link, const char *request, double deadline,
                            zmq_msg_t *answer) {
    link->tag++;
    if (!send_tagged(link, request, deadline)) {
        if (mpctrack_now() - link->dialled > REDIAL_SECONDS) dial(link);
        return false;
    }
    bool answered = receive_tagged(link, deadline, answer);
    link->unanswered = answered ? 0 : link->unanswered + 1;
    if (link->unanswered >= MAX_UNANSWERED) dial(link);
    return answered;
}

void mpctrack_link_close(mpctrack_link *link) {
    if (link->socket) zmq_close(link->socket);
    while (link->context && zmq_ctx_term(link->context) != 0 && errno == EINTR) continue;
    free(link->endpoint);
}
