/* From the bus's bytes, each stamped by the interrupt, to frames. */
#ifndef TAP_CAPTURE_H
#define TAP_CAPTURE_H

#include <stdatomic.h>

#include "tap/board.h"

#define RING_BYTES 1024u
#define LONGEST_FRAME 256u

enum frame_flag {
    FRAME_PARITY = 1,
    FRAME_FRAMING = 2,
    FRAME_OVERRUN = 4,
    FRAME_AFTER_OVERFLOW = 8, /* the ring was full, so bytes are missing before it */
    FRAME_CONTINUED = 16,     /* it ends because it is full, not at a silence */
};

struct frame {
    uint64_t time; /* of its first start bit, in microseconds since the boot */
    uint16_t size;
    uint8_t flags;
    uint8_t data[LONGEST_FRAME];
};

struct heard {
    uint32_t stamp;
    uint8_t byte, flags;
};

struct capture {
    struct heard ring[RING_BYTES];
    _Atomic uint32_t put, taken, overflowed_bytes;
    bool has_overflowed; /* the interrupt's alone */

    uint32_t character, silence; /* in microseconds */
    uint64_t last_byte_at;
    struct frame open;
    uint32_t parity_errors, framing_errors, overruns;
};

void capture_set_line(struct capture *capture, struct line line);

/* For the interrupt. `stamp` is the timer at the byte's end. */
void capture_byte(struct capture *capture, uint8_t byte, uint8_t flags, uint32_t stamp);

/* False once no whole frame is left. The low half of `now` is the timer. */
bool capture_take(struct capture *capture, uint64_t now, struct frame *frame);

/* After that: no frame still to be taken began before this time. */
uint64_t capture_settled(const struct capture *capture, uint64_t now);

#endif
