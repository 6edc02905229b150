/* Steer a simulated ball from (0.1, -0.05) m to the reference of `mpctrack serve ball`.
 *
 * usage: example [ENDPOINT [KEY_FOLDER]]
 *
 * On a rig, read the sensors in place of `simulate`, and wait for each sample's time. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "mpctrack.h"

enum { STATES = 8, INPUTS = 2, SAMPLES = 100 };
static const double DT = 0.2;                /* s */
static const double SLOPE = 5.0 / 7 * 9.81; /* the ball's acceleration per radian, m/s^2 */

/* One sample of the linearised ball along one axis; x is (p, v, theta, omega). */
static void simulate(double *x, double alpha) {
    x[0] += DT * (x[1] + SLOPE * DT / 2 * (x[2] + DT / 3 * (x[3] + DT / 4 * alpha)));
    x[1] += SLOPE * DT * (x[2] + DT / 2 * (x[3] + DT / 3 * alpha));
    x[2] += DT * (x[3] + DT / 2 * alpha);
    x[3] += DT * alpha;
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5555";
    const char *keys = argc > 2 ? argv[2] : NULL;
    const double timeout = 2.0; /* s; this plant waits, but on a rig keep it well below DT */
    mpctrack_client *client = mpctrack_open(endpoint, NULL, INPUTS, timeout, keys);
    if (!client) {
        fprintf(stderr, "error: bad endpoint or keys: %s\n", strerror(errno));
        return 1;
    }
    double x[STATES] = {0.1, 0, 0, 0, -0.05, 0, 0, 0}, u[INPUTS];
    for (int k = 0; k < SAMPLES; k++) {
        mpctrack_status status = mpctrack_step(client, x, STATES, NULL, u);
        if (status < 0) {
            fprintf(stderr, "error: %s\n", mpctrack_error(client));
            mpctrack_close(client);
            return 1;
        }
        printf("k %3d  p1 %9.6f  p2 %9.6f  %s\n", k, x[0], x[4], mpctrack_status_name(status));
        simulate(x, u[0]);
        simulate(x + 4, u[1]);
    }
    mpctrack_close(client);
    return 0;
}
