/* Clocks, the timer, the watchdog and the boot id. */
#include "tap/stm32f4/chip.h"

#include "tap/bytes.h"
#include "tap/tap.h"

#define INTERNAL_MHZ 16u
#define TIMER_HZ (2 * APB1_HZ)
#define EMULATED_TIMER_HZ 1000000000u
#define FLASH_WAIT_STATES 3u
#define WATCHDOG_MILLISECONDS 2000u

_Static_assert(offsetof(struct rcc, AHB1ENR) == 0x30 && offsetof(struct rcc, APB1ENR) == 0x40 &&
                   offsetof(struct rcc, CSR) == 0x74, "RCC's layout");

/* Noise after a power-on, and the last boot's after a reset. */
__attribute__((section(".noinit"))) static uint8_t seed[256];

bool chip_await(const reg *where, uint32_t bits) {
    for (uint32_t tries = 0; tries < 100000; tries++)
        if ((*where & bits) == bits) return true;
    return false;
}

void board_feed_watchdog(void) { IWDG->KR = IWDG_RELOAD; }

uint32_t board_microseconds(void) { return TIM2->CNT; }

static void start_watchdog(void) {
    IWDG->KR = IWDG_START;
    IWDG->KR = IWDG_UNLOCK;
    IWDG->PR = IWDG_PR_DIV32;
    IWDG->RLR = WATCHDOG_MILLISECONDS;
    board_feed_watchdog();
}

/* 1 MHz into the PLL and 192 out: half is the core's, and a quarter the random generator's. */
static bool start_clocks(void) {
    RCC->CR |= RCC_CR_HSEON;
    bool has_crystal = chip_await(&RCC->CR, RCC_CR_HSERDY);
    uint32_t pll = has_crystal ? RCC_PLLCFGR_MNQ(CRYSTAL_MHZ, 192u, 4u) | RCC_PLLCFGR_SRC_HSE
                               : RCC_PLLCFGR_MNQ(INTERNAL_MHZ, 192u, 4u);
    RCC->PLLCFGR = (RCC->PLLCFGR & ~RCC_PLLCFGR_FIELDS) | pll;
    RCC->CR |= RCC_CR_PLLON;
    FLASH->ACR = FLASH_WAIT_STATES | FLASH_ACR_PRFTEN | FLASH_ACR_ICEN;
    RCC->CFGR = RCC_CFGR_PPRE1_DIV8 | RCC_CFGR_PPRE2_DIV2;
    if (!chip_await(&RCC->CR, RCC_CR_PLLRDY)) return false;
    RCC->CFGR |= RCC_CFGR_SW_PLL;
    return chip_await(&RCC->CFGR, RCC_CFGR_SWS_PLL) && has_crystal;
}

static void start_timers(void) {
    /* QEMU has no RCC, so this reads 0, which it cannot on a chip that is running. */
    uint32_t timer_hz = RCC->CR ? TIMER_HZ : EMULATED_TIMER_HZ;
    put_number(seed + 4, TIM2->CNT, 4); /* there, the only thing that differs between runs */
    TIM2->PSC = timer_hz / SECOND - 1;
    TIM2->ARR = UINT32_MAX;
    TIM2->EGR = TIM_EGR_UG;
    TIM2->CR1 = TIM_CR1_CEN;

    SYSTICK->LOAD = CORE_HZ / 1000 - 1;
    SYSTICK->VAL = 0;
    SYSTICK->CTRL = SYSTICK_INTERRUPT_AT_CORE_CLOCK;
}

uint8_t chip_start(void) {
    uint8_t troubles = RCC->CSR & RCC_CSR_IWDGRSTF ? TROUBLE_WATCHDOG_RESET : 0;
    RCC->CSR |= RCC_CSR_RMVF;
    start_watchdog();
    if (!start_clocks()) troubles |= TROUBLE_NO_CRYSTAL;

    RCC->AHB1ENR |= RCC_AHB1ENR_GPIOABC;
    RCC->AHB2ENR |= RCC_AHB2ENR_RNG;
    RCC->APB1ENR |= RCC_APB1ENR_TIM2 | RCC_APB1ENR_USART2;
    RCC->APB2ENR |= RCC_APB2ENR_USART1 | RCC_APB2ENR_SPI1;
    (void)RCC->APB2ENR; /* a peripheral needs a moment after its clock starts */
    start_timers();
    return troubles;
}

uint32_t chip_boot_id(void) {
    RNG->CR = RNG_CR_RNGEN;
    if (chip_await(&RNG->SR, RNG_SR_DRDY)) put_number(seed + 8, RNG->DR, 4);
    uint32_t id = checksum(seed, sizeof seed);
    put_number(seed, id, 4);
    return id ? id : 1;
}
