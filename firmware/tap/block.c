#include "tap/block.h"

#include "tap/bytes.h"

#define MAGIC 0x01544C50u /* "PLT", and the format's version */
#define RECORD_HEAD 11u

uint32_t block_get(const struct block *block, enum block_field field) {
    return get_u32(block->bytes + field);
}

void block_set(struct block *block, enum block_field field, uint32_t value) {
    put_number(block->bytes + field, value, 4);
}

void block_begin(struct block *block, uint32_t boot, uint32_t first) {
    *block = (struct block){{0}};
    block_set(block, BLOCK_MAGIC, MAGIC);
    block_set(block, BLOCK_BOOT, boot);
    block_set(block, BLOCK_FIRST, first);
    block_set(block, BLOCK_END, first);
}

bool block_add(struct block *block, size_t *at, const struct frame *frame) {
    if (*at + RECORD_HEAD + frame->size > BLOCK_CHECKSUM) return false;
    uint8_t *to = put_number(block->bytes + *at, frame->size, 2);
    to = put_number(to, frame->time, 8);
    to = put_number(to, frame->flags, 1);
    put_bytes(to, frame->data, frame->size);
    *at += RECORD_HEAD + frame->size;
    block_set(block, BLOCK_END, block_get(block, BLOCK_END) + 1);
    return true;
}

bool block_next(const struct block *block, size_t *at, struct frame *frame) {
    if (*at + RECORD_HEAD > BLOCK_CHECKSUM) return false;
    const uint8_t *record = block->bytes + *at;
    frame->size = (uint16_t)get_number(record, 2);
    *at += RECORD_HEAD + frame->size;
    if (!frame->size || frame->size > LONGEST_FRAME || *at > BLOCK_CHECKSUM) return false;
    frame->time = get_number(record + 2, 8);
    frame->flags = record[10];
    put_bytes(frame->data, record + RECORD_HEAD, frame->size);
    return true;
}

void block_seal(struct block *block) {
    block_set(block, BLOCK_CHECKSUM, checksum(block->bytes, BLOCK_CHECKSUM));
}

bool block_is_whole(const struct block *block) {
    return block_get(block, BLOCK_MAGIC) == MAGIC &&
           block_get(block, BLOCK_CHECKSUM) == checksum(block->bytes, BLOCK_CHECKSUM);
}
