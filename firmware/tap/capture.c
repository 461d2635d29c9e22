#include "tap/capture.h"

void capture_set_line(struct capture *capture, struct line line) {
    uint32_t bits = 9u + (line.parity != PARITY_NONE) + line.stop_bits;
    capture->character = bits * 1000000u / line.baud;
    capture->silence = line.baud > 19200 ? 1750 : bits * 3500000u / line.baud;
}

void capture_byte(struct capture *capture, uint8_t byte, uint8_t flags, uint32_t stamp) {
    uint32_t put = capture->put;
    if (put - capture->taken == RING_BYTES) {
        capture->overflowed_bytes++;
        capture->has_overflowed = true;
        return;
    }
    if (capture->has_overflowed) flags |= FRAME_AFTER_OVERFLOW;
    capture->has_overflowed = false;
    capture->ring[put % RING_BYTES] = (struct heard){stamp, byte, flags};
    capture->put = put + 1;
}

/* A byte is heard only at its end, so a silence is certain one character after it is over. */
static bool is_after_silence(const struct capture *capture, uint64_t time) {
    return time >= capture->last_byte_at + capture->silence + capture->character;
}

static uint64_t start_of_byte(const struct capture *capture, uint64_t end) {
    return end > capture->character ? end - capture->character : 0;
}

static bool close_frame(struct capture *capture, struct frame *frame) {
    *frame = capture->open;
    capture->open.size = capture->open.flags = 0;
    return true;
}

static void add_byte(struct capture *capture, struct heard heard, uint64_t time) {
    struct frame *open = &capture->open;
    if (!open->size) open->time = start_of_byte(capture, time);
    open->data[open->size++] = heard.byte;
    open->flags |= heard.flags;
    capture->last_byte_at = time;
    capture->parity_errors += (heard.flags & FRAME_PARITY) != 0;
    capture->framing_errors += (heard.flags & FRAME_FRAMING) != 0;
    capture->overruns += (heard.flags & FRAME_OVERRUN) != 0;
}

bool capture_take(struct capture *capture, uint64_t now, struct frame *frame) {
    struct frame *open = &capture->open;
    for (; capture->taken != capture->put; capture->taken++) {
        struct heard heard = capture->ring[capture->taken % RING_BYTES];
        uint64_t time = now + (uint64_t)(int32_t)(heard.stamp - (uint32_t)now);
        if (open->size && (is_after_silence(capture, time) || heard.flags & FRAME_AFTER_OVERFLOW))
            return close_frame(capture, frame);
        if (open->size == LONGEST_FRAME) {
            open->flags |= FRAME_CONTINUED;
            return close_frame(capture, frame);
        }
        add_byte(capture, heard, time);
    }
    return open->size && is_after_silence(capture, now) && close_frame(capture, frame);
}

uint64_t capture_settled(const struct capture *capture, uint64_t now) {
    return capture->open.size ? capture->open.time : start_of_byte(capture, now);
}
