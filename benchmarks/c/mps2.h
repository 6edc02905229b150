/* Costs in instructions, on QEMU's MPS2 boards. Under `-icount shift=7` each instruction moves the
   clock on by 128 ns, and the first timer counts down once in 40 ns. */
#include <stdint.h>

#define TIMER ((volatile struct { uint32_t control, value, reload; } *)0x40000000)
#define PAINT 0x5AA55AA5u
#define PAINTED_WORDS 16384

typedef uint32_t moment;

static volatile uint32_t *painted_top;

static inline __attribute__((always_inline)) void begin_measuring(void) {
  __asm volatile("mov %0, sp" : "=r"(painted_top));
  for (int i = 1; i <= PAINTED_WORDS; i++) painted_top[-i] = PAINT;
  TIMER->reload = TIMER->value = UINT32_MAX;
  TIMER->control = 1;
}

/* In bytes below main's own frame. */
static inline __attribute__((always_inline)) unsigned long stack_used(void) {
  int words = PAINTED_WORDS;
  while (words && painted_top[-words] == PAINT) words--;
  return 4ul * words;
}

static inline moment now(void) {
  __asm volatile("" ::: "memory");
  return TIMER->value;
}

static inline double since(moment before) { return (before - now()) * (40.0 / 128); }
