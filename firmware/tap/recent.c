#include "tap/recent.h"

const struct block *recent_block(const struct recent *recent, uint32_t number) {
    return &recent->blocks[number % RECENT_BLOCKS];
}

uint32_t recent_next_sequence(const struct recent *recent) {
    return block_get(recent_block(recent, recent->open), BLOCK_END);
}

void recent_begin(struct recent *recent, uint32_t boot) {
    block_begin(&recent->blocks[0], boot, 0);
    recent->filled = BLOCK_RECORDS;
}

static void drop_unsaved(struct recent *recent) {
    const struct block *oldest = recent_block(recent, recent->unsaved++);
    uint32_t first = block_get(oldest, BLOCK_FIRST), end = block_get(oldest, BLOCK_END);
    if (first < recent->acknowledged) first = recent->acknowledged;
    if (first < end) recent->dropped += end - first;
}

static void open_another(struct recent *recent) {
    const struct block *closed = recent_block(recent, recent->open++);
    if (recent->open - recent->unsaved == RECENT_BLOCKS) drop_unsaved(recent);
    block_begin(&recent->blocks[recent->open % RECENT_BLOCKS], block_get(closed, BLOCK_BOOT),
                block_get(closed, BLOCK_END));
    recent->filled = BLOCK_RECORDS;
}

void recent_add(struct recent *recent, const struct frame *frame) {
    for (;; open_another(recent)) {
        if (recent->filled == BLOCK_RECORDS) recent->opened_at = frame->time;
        struct block *open = &recent->blocks[recent->open % RECENT_BLOCKS];
        if (block_add(open, &recent->filled, frame)) return;
    }
}

void recent_close_older(struct recent *recent, uint64_t time) {
    if (recent->filled > BLOCK_RECORDS && recent->opened_at < time) open_another(recent);
}

const struct block *recent_find(const struct recent *recent, uint32_t sequence) {
    uint32_t number = recent->open < RECENT_BLOCKS ? 0 : recent->open - RECENT_BLOCKS + 1;
    while (number < recent->open && block_get(recent_block(recent, number), BLOCK_END) <= sequence)
        number++;
    return recent_block(recent, number);
}
