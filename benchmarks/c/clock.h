/* Costs in seconds, on this computer. */
#include <time.h>

typedef struct timespec moment;

static void begin_measuring(void) {}
static unsigned long stack_used(void) { return 0; }

static inline moment now(void) {
  moment time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time;
}

static inline double since(moment before) {
  moment after = now();
  return (double)(after.tv_sec - before.tv_sec) + 1e-9 * (double)(after.tv_nsec - before.tv_nsec);
}
