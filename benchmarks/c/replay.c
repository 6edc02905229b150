/* Runs one contender over recorded steps, and prints what each took and its move.

   contender.h defines STEPS, INPUTS, STATE_BYTES, start(), prepare(k) and step(k, u), of which only
   the last is measured. It returns 0 if it solved the step. clock.h or mps2.h tells the time. */
#include <stdio.h>

#include CLOCK
#include "contender.h"

static double moves[STEPS][INPUTS], costs[PASSES][STEPS];

int main(void) {
  int failures = 0;
  begin_measuring();
  for (int pass = 0; pass < PASSES; pass++) {
    start();
    for (int k = 0; k < STEPS; k++) {
      prepare(k);
      moment before = now();
      failures += step(k, moves[k]) != 0;
      costs[pass][k] = since(before);
    }
  }
  unsigned long stack = stack_used();
  printf("%d %lu\n", failures / PASSES, stack + STATE_BYTES);
  for (int k = 0; k < STEPS; k++) {
    for (int i = 0; i < INPUTS; i++) printf("%.17g ", moves[k][i]);
    for (int pass = 0; pass < PASSES; pass++) printf("%.9g ", costs[pass][k]);
    printf("\n");
  }
  return 0;
}
