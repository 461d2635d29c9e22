/* An SD card as its SPI pins show it. It insists on checksums and on the order of starting. */
#ifndef TAP_CARD_MODEL_H
#define TAP_CARD_MODEL_H

#include "tap/block.h"

enum card_kind { SD_VERSION_1, SD_VERSION_2, SDHC };
enum tear { TEAR_NOTHING_WRITTEN, TEAR_HALF, TEAR_NOISE, TEAR_UNREADABLE, TEAR_ALL_WRITTEN, TEARS };

#define CARD_MOST_BLOCKS 4096u

struct card {
    enum card_kind kind;
    uint32_t size; /* 0 for an empty socket */
    struct block blocks[CARD_MOST_BLOCKS];
    bool is_unreadable[CARD_MOST_BLOCKS];

    bool is_dead, fails_to_program;
    uint32_t busy_bytes; /* how long a write takes */
    uint32_t reads_to_garble;
    uint32_t writes, cut_at_write; /* the first write is number 1 */
    enum tear tear;
};

extern struct card card;

void card_insert(enum card_kind kind, uint32_t size, bool is_given_to_the_tap);
void card_power_on(void);
uint8_t card_exchange(uint8_t byte, bool is_selected, bool is_fast);

#endif
