/* What the files of the STM32F4 port share. */
#ifndef TAP_CHIP_H
#define TAP_CHIP_H

#include "tap/board.h"
#include "tap/stm32f4/registers.h"

#define CRYSTAL_MHZ 8u
#define CORE_HZ 96000000u
#define APB1_HZ (CORE_HZ / 8) /* slow enough for the bus's USART to reach 300 baud */
#define APB2_HZ (CORE_HZ / 2)

/* Starts the watchdog, the clocks and the timer. The result is of `enum trouble`. */
uint8_t chip_start(void);
uint32_t chip_boot_id(void);

/* False if the bits do not come within some tens of milliseconds. */
bool chip_await(const reg *where, uint32_t bits);

struct line remembered_line(void);

void on_reset(void);
void on_bus_byte(void);
void on_link_byte(void);
_Noreturn void run(void);

#endif
