/* Answers the edge's requests for earlier frames, a block a step, from RAM or the card. */
#include "tap/bytes.h"
#include "tap/tap.h"

#define BLOCKS_A_FETCH 8u
#define MOST_QUEUED 512u /* live frames wait behind no more than this and one block */

enum outcome { OUTCOME_DONE, OUTCOME_GONE, OUTCOME_NO_MORE, OUTCOME_LATER };

static void answer(struct tap *tap, enum outcome outcome, uint32_t boot, uint32_t sequence) {
    uint8_t content[13], *to = content;
    to = put_number(to, tap->serving.token, 4);
    to = put_number(to, outcome, 1);
    to = put_number(to, boot, 4);
    link_send(&tap->link, KIND_ANSWER, content, put_number(to, sequence, 4));
    tap->serving.kind = 0;
}

/* A card that has only just gone may be back soon, so its frames are not given up at once. */
static enum result without_card(const struct tap *tap) {
    return tap->now < tap->card_awaited_until ? RESULT_FAILED : RESULT_NOTHING;
}

static enum result from_card(struct tap *tap, struct block *block) {
    const struct request *request = &tap->serving;
    if (tap->card != CARD_READY) return without_card(tap);
    enum result result = request->kind == KIND_FETCH
                             ? log_find(&tap->log, request->boot, request->sequence, block)
                             : log_before(&tap->log, request->boot, tap->boot, block);
    if (result != RESULT_FAILED) return result;
    tap_lose_card(tap);
    return without_card(tap);
}

static enum result find(struct tap *tap, struct block *block) {
    uint32_t sequence = tap->serving.sequence;
    if (tap->serving.boot != tap->boot) return from_card(tap, block);

    enum result result = RESULT_NOTHING;
    if (block_get(recent_find(&tap->recent, sequence), BLOCK_FIRST) > sequence) {
        /* RAM is running out meanwhile, so wait only for a card that has had these frames. */
        bool card_may_have_it = tap->card == CARD_READY || tap->log.last_boot == tap->boot;
        if (card_may_have_it) result = from_card(tap, block);
    }
    if (result != RESULT_NOTHING) return result;
    *block = *recent_find(&tap->recent, sequence);
    return block_get(block, BLOCK_END) > sequence ? RESULT_OK : RESULT_NOTHING;
}

static void send_block(struct tap *tap, const struct block *block) {
    struct request *request = &tap->serving;
    uint32_t sequence = block_get(block, BLOCK_FIRST);
    if (sequence > request->sequence) {
        answer(tap, request->blocks_sent ? OUTCOME_DONE : OUTCOME_GONE, request->boot, sequence);
        return;
    }
    struct frame frame;
    for (size_t at = BLOCK_RECORDS; block_next(block, &at, &frame); sequence++)
        if (sequence >= request->sequence) tap_send_frame(tap, request->boot, sequence, &frame);
    request->sequence = sequence;
    if (++request->blocks_sent == BLOCKS_A_FETCH)
        answer(tap, OUTCOME_DONE, request->boot, sequence);
}

void tap_serve_request(struct tap *tap) {
    struct request *request = &tap->serving;
    if (tap->asked.kind) *request = tap->asked;
    tap->asked.kind = 0;
    if (!request->kind || link_flush(&tap->link) > MOST_QUEUED) return;

    struct block block;
    enum result result = request->kind == KIND_FETCH ? find(tap, &block) : from_card(tap, &block);
    if (result != RESULT_OK) {
        enum outcome outcome = result == RESULT_FAILED ? OUTCOME_LATER : OUTCOME_NO_MORE;
        if (request->blocks_sent) outcome = OUTCOME_DONE;
        answer(tap, outcome, request->boot, request->sequence);
    } else if (request->kind == KIND_FETCH) {
        send_block(tap, &block);
    } else {
        answer(tap, OUTCOME_DONE, block_get(&block, BLOCK_BOOT),
               block_get(&block, BLOCK_ACKNOWLEDGED));
    }
}
