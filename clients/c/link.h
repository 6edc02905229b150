/* Private: one frame out and its answer back, by a deadline, over a connection that may fail. */
#ifndef MPCTRACK_LINK_H
#define MPCTRACK_LINK_H

#include <stdbool.h>
#include <stdint.h>
#include <zmq.h>

#pragma GCC visibility push(hidden)

enum { KEY_CHARS = 40 };

typedef struct {
    void *context, *socket;
    char *endpoint;
    char server_key[KEY_CHARS + 1], public_key[KEY_CHARS + 1], secret_key[KEY_CHARS + 1];
    uint64_t tag;
    int unanswered;
    double dialled;
} mpctrack_link;

/* Seconds on the monotonic clock. */
double mpctrack_now(void);

/* `link` starts zeroed, and must be closed even when this fails with errno set. */
bool mpctrack_link_open(mpctrack_link *link, const char *endpoint, const char *keys);

/* True when `answer`, an initialised message, holds the answer to this very request. */
bool mpctrack_link_exchange(mpctrack_link *link, const char *request, double deadline,
                            zmq_msg_t *answer);

void mpctrack_link_close(mpctrack_link *link);

#pragma GCC visibility pop

#endif
