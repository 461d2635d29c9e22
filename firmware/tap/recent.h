/* The newest blocks, in RAM. The oldest goes when room is needed, whether it is safe or not. */
#ifndef TAP_RECENT_H
#define TAP_RECENT_H

#include "tap/block.h"

#define RECENT_BLOCKS 192u

struct recent {
    struct block blocks[RECENT_BLOCKS];
    uint32_t open, unsaved; /* counted from the boot: the one being filled, the next for the card */
    size_t filled;
    uint64_t opened_at;
    uint32_t acknowledged; /* the edge has every frame before this one */
    uint32_t dropped;      /* frames that went while neither on the card nor acknowledged */
};

void recent_begin(struct recent *recent, uint32_t boot);
void recent_add(struct recent *recent, const struct frame *frame);

/* Makes the open block ready for the card, if it has a frame from before that time. */
void recent_close_older(struct recent *recent, uint64_t time);

const struct block *recent_block(const struct recent *recent, uint32_t number);
uint32_t recent_next_sequence(const struct recent *recent);

/* The oldest block with that frame or a later one; else the open one. */
const struct block *recent_find(const struct recent *recent, uint32_t sequence);

#endif
