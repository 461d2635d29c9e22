/* The vector table, and the little that C needs without a library. */
#include <stddef.h>

#include "tap/stm32f4/chip.h"

extern uint32_t stack_top[], bss_start[], bss_end[], data_start[], data_end[], data_image[];

void *memset(void *to, int value, size_t size);
void *memcpy(void *to, const void *from, size_t size);

/* Volatile, or the compiler may turn these loops into calls of themselves. */
void *memset(void *to, int value, size_t size) {
    for (volatile uint8_t *at = to; size; size--) *at++ = (uint8_t)value;
    return to;
}

void *memcpy(void *to, const void *from, size_t size) {
    const uint8_t *source = from;
    for (volatile uint8_t *at = to; size; size--) *at++ = *source++;
    return to;
}

void on_reset(void) {
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    run();
}

static void on_fault(void) {
    for (;;) {} /* until the watchdog resets the chip, which the edge is then told */
}

static void on_tick(void) {} /* it only ends the main loop's sleep */

/* Places in `handlers`. The other faults are never enabled, so they come as HARD_FAULT. */
enum { RESET, NMI, HARD_FAULT, TICK = 14, FIRST_IRQ };

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[FIRST_IRQ + USART2_IRQ + 1])(void);
} vectors = {
    stack_top,
    {
        [RESET] = on_reset,
        [NMI] = on_fault,
        [HARD_FAULT] = on_fault,
        [TICK] = on_tick,
        [FIRST_IRQ + USART1_IRQ] = on_link_byte,
        [FIRST_IRQ + USART2_IRQ] = on_bus_byte,
    },
};
