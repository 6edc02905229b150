/* Starts a program on QEMU's MPS2 boards. Its output and its status leave by semihosting. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define FAULT_STATUS 70

extern char zeroed_first[], zeroed_end[], memory_end[];
int main(void);
void initialise_monitor_handles(void);

void _fini(void) {} /* exit() calls it, and the start files that have it are left out */

void on_reset(void) {
  COPROCESSOR_ACCESS |= 0x00F00000; /* the floating-point unit is off until now */
  __asm volatile("dsb\n\tisb");
  memset(zeroed_first, 0, (size_t)(zeroed_end - zeroed_first));
  initialise_monitor_handles();
  exit(main());
}

static void on_fault(void) { _Exit(FAULT_STATUS); }

/* Every other fault is disabled, and so becomes a hard fault. */
static const struct {
  void *stack;
  void (*reset)(void), (*interrupt)(void), (*hard_fault)(void);
} vector_table __attribute__((used, section(".vector_table"))) = {
    memory_end, on_reset, on_fault, on_fault};
