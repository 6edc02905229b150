/* The boards have 4 MB of RAM at address 0, into which QEMU loads the whole program. So no data has
   to be copied at start-up. The heap, for printf, grows up from `end`. */
ENTRY(on_reset)
SECTIONS
{
  . = 0;
  .text : { KEEP(*(.vector_table)) *(.text .text.*) *(.rodata .rodata.*) }
  .ARM.exidx : { *(.ARM.exidx .ARM.exidx.*) }
  /* The emulator is slow to write to a page that also holds code. */
  .data ALIGN(4096) : { *(.data .data.*) }
  .bss : { zeroed_first = .; *(.bss .bss.* COMMON) zeroed_end = .; }
  end = ALIGN(8);
  memory_end = 4M;
}
