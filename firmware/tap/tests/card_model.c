#include "tap/tests/card_model.h"

#include <string.h>

#include "common/check.h"

struct card card;

static struct {
    unsigned clocks, starts;
    bool is_in_spi_mode, is_ready, checks_crc, is_app_command, awaits_data;
    uint8_t in[BLOCK_BYTES + 3], out[BLOCK_BYTES + 8];
    size_t in_size, out_size, out_at;
    uint32_t target, busy;
} pins;

void card_power_on(void) {
    memset(&pins, 0, sizeof pins);
    card.is_dead = false;
}

void card_insert(enum card_kind kind, uint32_t size, bool is_given_to_the_tap) {
    CHECK(size <= CARD_MOST_BLOCKS && size % (kind == SDHC ? 1024 : 4) == 0);
    memset(&card, 0, sizeof card);
    memset(card.blocks, 0xA5, size * sizeof(struct block));
    if (is_given_to_the_tap) memcpy(card.blocks[0].bytes, "PITLAMP TAP CARD", 16);
    card.kind = kind;
    card.size = size;
    card.busy_bytes = 20;
    card_power_on();
}

/* Long division, a bit at a time: not the driver's way. */
static unsigned remainder_of(const uint8_t *data, size_t size, unsigned polynomial,
                             unsigned width) {
    unsigned rest = 0;
    for (size_t bit = 0; bit < 8 * size + width; bit++) {
        rest = rest << 1 | (bit < 8 * size && data[bit / 8] & 0x80 >> bit % 8);
        if (rest >> width) rest ^= polynomial;
    }
    return rest;
}

static void say(unsigned byte) { pins.out[pins.out_size++] = (uint8_t)byte; }

static void say_word(uint32_t word) {
    for (int shift = 24; shift >= 0; shift -= 8) say(word >> shift);
}

static void say_data(const uint8_t *data, size_t size) {
    unsigned crc = remainder_of(data, size, 0x11021, 16);
    say(0xFF), say(0xFE);
    for (size_t at = 0; at < size; at++) say(data[at]);
    say(crc >> 8), say(crc);
    if (size == BLOCK_BYTES && card.reads_to_garble) card.reads_to_garble--, pins.out[100] ^= 4;
}

static void say_csd(void) {
    uint32_t units = card.size / (card.kind == SDHC ? 1024 : 4) - 1;
    uint8_t high[16] = {0x40, [5] = 9, [8] = (uint8_t)(units >> 8), (uint8_t)units};
    uint8_t standard[16] = {[5] = 9, (uint8_t)(units >> 10), (uint8_t)(units >> 2),
                            (uint8_t)(units << 6)};
    say_data(card.kind == SDHC ? high : standard, 16);
}

static void transfer(unsigned index, uint32_t argument) {
    CHECK(card.kind == SDHC || argument % BLOCK_BYTES == 0);
    pins.target = card.kind == SDHC ? argument : argument / BLOCK_BYTES;
    CHECK(pins.target < card.size);
    if (index == 24) pins.awaits_data = true;
    else if (card.is_unreadable[pins.target]) say(0x04);
    else say_data(card.blocks[pins.target].bytes, BLOCK_BYTES);
}

static void obey(void) {
    unsigned index = pins.in[0] & 0x3Fu;
    uint32_t argument = 0;
    for (int at = 1; at < 5; at++) argument = argument << 8 | pins.in[at];
    CHECK(pins.in[5] == (remainder_of(pins.in, 5, 0x89, 7) << 1 | 1));
    CHECK(index != 0 || pins.in[5] == 0x95); /* the two that every description quotes */
    CHECK(index != 8 || pins.in[5] == 0x87);
    if (index == 0 && pins.clocks >= 74) pins.is_in_spi_mode = true, pins.is_ready = false;
    if (!pins.is_in_spi_mode) return;

    if (index == 41 && pins.is_app_command && (card.kind != SDHC || argument >> 30 & 1))
        pins.is_ready = ++pins.starts > 3;
    pins.is_app_command = index == 55;
    if (index == 59) pins.checks_crc = argument & 1;

    bool is_illegal =
        index == 8 ? card.kind == SD_VERSION_1 : index > 8 && index < 41 && !pins.is_ready;
    say(0xFF), say((pins.is_ready ? 0u : 1u) | (is_illegal ? 4u : 0u));
    if (is_illegal) return;
    if (index == 8) say_word(argument);
    if (index == 58) say_word(card.kind == SDHC ? 0xC0FF8000 : 0x80FF8000);
    if (index == 9) say_csd();
    if (index == 13) say(card.fails_to_program ? 0x04 : 0);
    if (index == 17 || index == 24) transfer(index, argument);
}

static void program(void) {
    const uint8_t *data = pins.in + 1;
    uint8_t *stored = card.blocks[pins.target].bytes;
    CHECK(pins.checks_crc && remainder_of(data, BLOCK_BYTES + 2, 0x11021, 16) == 0);
    pins.awaits_data = false;
    pins.busy = card.busy_bytes;
    say(0xE5);
    if (card.fails_to_program) return;

    card.is_dead = ++card.writes == card.cut_at_write;
    enum tear tear = card.is_dead ? card.tear : TEAR_ALL_WRITTEN;
    if (tear == TEAR_NOTHING_WRITTEN) return;
    memcpy(stored, data, tear == TEAR_HALF ? BLOCK_BYTES / 2 : BLOCK_BYTES);
    if (tear == TEAR_NOISE)
        for (size_t at = 0; at < BLOCK_BYTES; at++) stored[at] |= (uint8_t)rand();
    card.is_unreadable[pins.target] = tear == TEAR_UNREADABLE;
}

uint8_t card_exchange(uint8_t byte, bool is_selected, bool is_fast) {
    if (!card.size || card.is_dead) return 0xFF;
    CHECK(pins.is_ready || !is_fast || !pins.is_in_spi_mode);
    if (!is_selected) pins.clocks += 8, pins.in_size = pins.out_at = pins.out_size = 0;
    if (pins.out_at < pins.out_size) return pins.out[pins.out_at++];
    if (pins.busy) return pins.busy--, is_selected ? 0 : 0xFF;
    if (!is_selected || (!pins.in_size && byte == 0xFF)) return 0xFF;

    pins.in[pins.in_size++] = byte;
    CHECK(pins.awaits_data ? pins.in[0] == 0xFE : pins.in[0] >> 6 == 1);
    if (pins.in_size == (pins.awaits_data ? sizeof pins.in : 6)) {
        pins.in_size = pins.out_at = pins.out_size = 0;
        (pins.awaits_data ? program : obey)();
    }
    return 0xFF;
}
