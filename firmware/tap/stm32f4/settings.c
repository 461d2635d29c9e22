/* The bus's line setting, kept in flash for the next power-on.
 *
 * Each change takes one more word, and the last whole one counts. Nothing is ever erased, as that
 * would stop the interrupts for a second.
 */
#include "tap/bytes.h"
#include "tap/stm32f4/chip.h"

#define WORDS ((reg *)0x08060000u)
#define MOST_CHANGES 4096u
#define ERASED UINT32_MAX

static uint32_t with_check(uint32_t setting) {
    uint8_t bytes[3];
    put_number(bytes, setting, sizeof bytes);
    return (setting & 0xFFFFFF) | checksum(bytes, sizeof bytes) << 24;
}

static uint32_t words_used(void) {
    uint32_t used = 0;
    while (used < MOST_CHANGES && WORDS[used] != ERASED) used++;
    return used;
}

struct line remembered_line(void) {
    for (uint32_t used = words_used(); used; used--) {
        uint32_t word = WORDS[used - 1];
        if (word == with_check(word))
            return (struct line){word & 0xFFFFF, word >> 20 & 3, word >> 22 & 3};
    }
    return (struct line){0, 0, 0};
}

void board_remember_line(struct line line) {
    uint32_t used = words_used();
    if (used == MOST_CHANGES) return;
    FLASH->KEYR = FLASH_KEY1;
    FLASH->KEYR = FLASH_KEY2;
    FLASH->SR = FLASH_SR_ERRORS;
    FLASH->CR = FLASH_CR_PSIZE_32 | FLASH_CR_PG;
    WORDS[used] =
        with_check(line.baud | (uint32_t)line.parity << 20 | (uint32_t)line.stop_bits << 22);
    __asm__ volatile("dsb" ::: "memory");
    while (FLASH->SR & FLASH_SR_BSY) {}
    FLASH->CR = FLASH_CR_LOCK;
}
