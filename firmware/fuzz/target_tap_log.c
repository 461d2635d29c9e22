/* A card whose blocks have good checksums, and any content. */
#include <string.h>

#include "common/check.h"
#include "fuzz/targets.h"
#include "tap/log.h"

enum { BLOCKS = 24, FIRST_SLOT = 2, LOG_ID = 7, MOST_READS = 50000 };

static struct block blocks[BLOCKS];
static unsigned reads;

static enum result read_block(void *context, uint32_t number, struct block *block) {
    (void)context;
    CHECK(number < BLOCKS && ++reads < MOST_READS); /* every search ends */
    *block = blocks[number];
    return RESULT_OK;
}

static bool write_block(void *context, uint32_t number, const struct block *block) {
    (void)context;
    CHECK(number > 0 && number < BLOCKS);
    blocks[number] = *block;
    return true;
}

/* Near 0, from either side. */
static uint32_t next_number(struct input *input) { return (uint32_t)(int8_t)next_byte(input); }

static void put_a_block(struct input *input) {
    uint32_t serial = next_number(input);
    struct block *block = &blocks[FIRST_SLOT + serial % (BLOCKS - FIRST_SLOT)];
    block_begin(block, 0, 0);
    block_set(block, BLOCK_LOG, LOG_ID);
    block_set(block, BLOCK_SERIAL, serial);
    for (enum block_field field = BLOCK_BOOT; field < BLOCK_RECORDS; field += 4)
        block_set(block, field, next_number(input));
    struct input records = next_bytes(input, next_byte(input) % 32);
    memcpy(block->bytes + BLOCK_RECORDS, records.data, records.size);
    block_seal(block);
}

static void read_frames(const struct block *block) {
    struct frame frame;
    for (size_t at = BLOCK_RECORDS; block_next(block, &at, &frame);) CHECK(at <= BLOCK_CHECKSUM);
}

void fuzz_tap_log(struct input input) {
    uint32_t boot = next_number(&input), sequence = next_number(&input);
    memset(blocks, 0, sizeof blocks);
    memcpy(blocks[0].bytes, LOG_PERMISSION, sizeof LOG_PERMISSION);
    while (input.size) put_a_block(&input);

    struct log log;
    struct block block;
    reads = 0;
    struct device device = {BLOCKS, NULL, read_block, write_block};
    CHECK(log_mount(&log, device, LOG_ID) == RESULT_OK);
    if (log_find(&log, boot, sequence, &block) == RESULT_OK) read_frames(&block);
    if (log_before(&log, boot, 1, &block) == RESULT_OK) read_frames(&block);
    block_begin(&block, boot, sequence);
    CHECK(log_append(&log, &block));
}
