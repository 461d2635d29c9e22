/* A circular log of blocks. There is no index, and a block is written once a lap: so a power cut
 * can harm only the block being written, whose place held the oldest. */
#ifndef TAP_LOG_H
#define TAP_LOG_H

#include "tap/device.h"

/* The owner writes this at the very start of a card, to give it to the tap. */
#define LOG_PERMISSION "PITLAMP TAP CARD"

struct log {
    struct device device;
    uint32_t id, slots;
    uint32_t head; /* the next block's serial number; its slot is that modulo `slots` */
    uint32_t last_boot, last_boot_start;
    uint32_t likely; /* the serial number after the one last found */
};

/* RESULT_NOTHING for a card that is not the tap's. A new log takes `fresh_id`. */
enum result log_mount(struct log *log, struct device device, uint32_t fresh_id);

bool log_append(struct log *log, struct block *block);

/* That boot's oldest block with that frame or a later one. */
enum result log_find(struct log *log, uint32_t boot, uint32_t sequence, struct block *block);

/* The last block of the boot before that one, or before `current` if that has none yet. */
enum result log_before(const struct log *log, uint32_t boot, uint32_t current, struct block *block);

#endif
