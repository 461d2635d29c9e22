#include "tap/tap.h"

#include "tap/bytes.h"

#define SAVE_WITHIN SECOND
#define MOUNT_EVERY (2 * SECOND)
#define CARD_AWAITED (10 * SECOND)
#define EDGE_SILENT_AFTER (3 * SECOND)

enum { POLL_SIZE = 18, REQUEST_SIZE = 12 };

static bool is_possible(struct line line) {
    return line.baud >= 300 && line.baud <= 230400 && line.parity <= PARITY_ODD &&
           (line.stop_bits == 1 || line.stop_bits == 2);
}

static bool is_same(struct line one, struct line other) {
    return one.baud == other.baud && one.parity == other.parity && one.stop_bits == other.stop_bits;
}

static void listen(struct tap *tap, struct line line) {
    tap->line = line;
    capture_set_line(&tap->capture, line);
    board_listen(line);
}

void tap_send_frame(struct tap *tap, uint32_t boot, uint32_t sequence, const struct frame *frame) {
    uint8_t content[LONGEST_CONTENT], *to = content;
    to = put_number(to, boot, 4);
    to = put_number(to, sequence, 4);
    to = put_number(to, frame->time, 8);
    to = put_number(to, frame->flags, 1);
    link_send(&tap->link, KIND_FRAME, content, put_bytes(to, frame->data, frame->size));
}

static void take_frames(struct tap *tap) {
    tap->now += board_microseconds() - (uint32_t)tap->now;
    for (struct frame frame; capture_take(&tap->capture, tap->now, &frame);) {
        tap_send_frame(tap, tap->boot, recent_next_sequence(&tap->recent), &frame);
        recent_add(&tap->recent, &frame);
        tap->bus_heard_until = tap->now + SECOND / 20;
    }
}

static void send_status(struct tap *tap, uint32_t token) {
    const struct capture *capture = &tap->capture;
    uint8_t content[68], *to = content;
    to = put_number(to, token, 4);
    to = put_number(to, tap->boot, 4);
    to = put_number(to, tap->now, 8);
    to = put_number(to, capture_settled(capture, tap->now), 8);
    to = put_number(to, recent_next_sequence(&tap->recent), 4);
    to = put_number(to, tap->recent.acknowledged, 4);
    to = put_number(to, tap->line.baud, 4);
    to = put_number(to, tap->line.parity, 1);
    to = put_number(to, tap->line.stop_bits, 1);
    to = put_number(to, tap->card, 1);
    to = put_number(to, tap->troubles, 1);
    to = put_number(to, capture->overflowed_bytes, 4);
    to = put_number(to, tap->recent.dropped, 4);
    to = put_number(to, capture->parity_errors, 4);
    to = put_number(to, capture->framing_errors, 4);
    to = put_number(to, capture->overruns, 4);
    to = put_number(to, tap->link.damaged, 4);
    link_send(&tap->link, KIND_STATUS, content, to);
}

static void answer_poll(struct tap *tap, const uint8_t *poll) {
    uint32_t acknowledged = get_u32(poll + 8);
    if (get_u32(poll + 4) == tap->boot && acknowledged > tap->recent.acknowledged &&
        acknowledged <= recent_next_sequence(&tap->recent))
        tap->recent.acknowledged = acknowledged;

    struct line line = {get_u32(poll + 12), poll[16], poll[17]};
    if (is_possible(line) && !is_same(line, tap->line)) {
        listen(tap, line);
        board_remember_line(line);
    }
    take_frames(tap);
    send_status(tap, get_u32(poll));
}

static void take_messages(struct tap *tap) {
    for (struct message message; link_receive(&tap->link, &message);) {
        const uint8_t *content = message.content;
        bool is_request = message.kind == KIND_FETCH || message.kind == KIND_ASK_EARLIER;
        if (message.kind == KIND_POLL && message.size == POLL_SIZE) {
            tap->edge_heard_until = tap->now + EDGE_SILENT_AFTER;
            answer_poll(tap, content);
        } else if (is_request && message.size == REQUEST_SIZE) {
            tap->asked = (struct request){message.kind, get_u32(content), get_u32(content + 4),
                                          get_u32(content + 8), 0};
        }
    }
}

static void show_state(const struct tap *tap) {
    bool slow_blink = tap->now >> 19 & 1, fast_blink = tap->now >> 17 & 1;
    bool card_needs_help = tap->card == CARD_FOREIGN || tap->card == CARD_FAILED;
    unsigned leds = 0;
    if (tap->troubles ? fast_blink : slow_blink) leds |= LED_HEARTBEAT;
    if (tap->now < tap->edge_heard_until) leds |= LED_LINK;
    if (tap->card == CARD_READY || (card_needs_help && fast_blink)) leds |= LED_CARD;
    if (tap->now < tap->bus_heard_until) leds |= LED_BUS;
    board_show(leds);
}

/* All that cannot wait for the card. It also runs inside the card's waits. */
static void keep_up(void *context) {
    struct tap *tap = context;
    take_frames(tap);
    take_messages(tap);
    link_flush(&tap->link);
    show_state(tap);
    board_feed_watchdog();
}

void tap_lose_card(struct tap *tap) {
    tap->card = CARD_FAILED;
    tap->next_mount = tap->now + MOUNT_EVERY;
    if (tap->card_has_worked) tap->card_awaited_until = tap->now + CARD_AWAITED;
    tap->card_has_worked = false;
}

static enum card_state mount(struct tap *tap) {
    struct device device;
    enum result result = sd_open(&tap->sd, &device);
    if (result != RESULT_OK) return result == RESULT_NOTHING ? CARD_ABSENT : CARD_FAILED;
    result = log_mount(&tap->log, device, tap->boot ^ (uint32_t)tap->now);
    if (result != RESULT_OK) return result == RESULT_NOTHING ? CARD_FOREIGN : CARD_FAILED;
    return CARD_READY;
}

static void save_a_block(struct tap *tap) {
    struct recent *recent = &tap->recent;
    if (recent->unsaved == recent->open && tap->now > SAVE_WITHIN)
        recent_close_older(recent, tap->now - SAVE_WITHIN);
    uint32_t number = recent->unsaved;
    if (number == recent->open) return;

    struct block block = *recent_block(recent, number); /* RAM may move on during the write */
    block_set(&block, BLOCK_ACKNOWLEDGED, recent->acknowledged);
    if (!log_append(&tap->log, &block)) {
        tap_lose_card(tap);
        return;
    }
    tap->card_has_worked = true;
    if (recent->unsaved == number) recent->unsaved++;
}

void tap_start(struct tap *tap, uint32_t boot, struct line line, uint8_t troubles) {
    tap->boot = boot;
    tap->troubles = troubles;
    tap->sd = (struct sd){.meanwhile = keep_up, .context = tap};
    tap->card_awaited_until = MOUNT_EVERY + SECOND; /* for a second try */
    recent_begin(&tap->recent, boot);
    listen(tap, is_possible(line) ? line : (struct line){19200, PARITY_NONE, 1});
}

bool tap_step(struct tap *tap) {
    keep_up(tap);
    if (tap->card != CARD_READY && tap->now >= tap->next_mount) {
        tap->card = mount(tap);
        tap->next_mount = tap->now + MOUNT_EVERY;
    }
    tap_serve_request(tap);
    if (tap->card == CARD_READY) save_a_block(tap);

    bool has_more_to_save = tap->card == CARD_READY && tap->recent.unsaved != tap->recent.open;
    return link_flush(&tap->link) || has_more_to_save || tap->serving.kind || tap->asked.kind;
}
