/* Fits every STM32F405 and 407. Sector 7, from 0x08060000, is left for the line settings. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 384K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128K
}

ENTRY(on_reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH

    /* Lowest, so that overflowing it is a fault and not silent damage. */
    .stack (NOLOAD) : { . += 8K; stack_top = .; } > RAM
    .bss (NOLOAD) : { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
    .noinit (NOLOAD) : { *(.noinit) } > RAM
    .data : ALIGN(4) { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    data_image = LOADADDR(.data);

    /DISCARD/ : { *(.ARM.exidx*) }
}
