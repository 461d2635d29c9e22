/* Consecutive frames of one boot, as RAM and the card hold them. docs/firmware.md has the layout. */
#ifndef TAP_BLOCK_H
#define TAP_BLOCK_H

#include <stddef.h>

#include "tap/capture.h"

#define BLOCK_BYTES 512u

/* The places of the header's numbers, which have four bytes each. */
enum block_field {
    BLOCK_MAGIC = 0,
    BLOCK_LOG = 4,
    BLOCK_SERIAL = 8,
    BLOCK_BOOT = 12,
    BLOCK_BOOT_START = 16,
    BLOCK_ACKNOWLEDGED = 20,
    BLOCK_FIRST = 24,
    BLOCK_END = 28, /* the sequence number after its last frame's */
    BLOCK_RECORDS = 32,
    BLOCK_CHECKSUM = 508,
};

struct block {
    uint8_t bytes[BLOCK_BYTES];
};

uint32_t block_get(const struct block *block, enum block_field field);
void block_set(struct block *block, enum block_field field, uint32_t value);

void block_begin(struct block *block, uint32_t boot, uint32_t first);

/* `at` starts as BLOCK_RECORDS, and moves on. Each is false at the block's end. */
bool block_add(struct block *block, size_t *at, const struct frame *frame);
bool block_next(const struct block *block, size_t *at, struct frame *frame);

void block_seal(struct block *block);
bool block_is_whole(const struct block *block);

#endif
