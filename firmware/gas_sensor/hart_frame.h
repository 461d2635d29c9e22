/* Frames between a WirelessHART radio and its sensor board. See docs/firmware.md. */
#ifndef PITLAMP_HART_FRAME_H
#define PITLAMP_HART_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HART_REPLY_BIT 0x08u

struct hart_frame {
    uint8_t header;
    uint8_t type;
    uint8_t id;
    uint8_t size;
    const uint8_t *data;
};

/* All zero, it is waiting for a start byte. */
struct hart_reader {
    uint8_t body[4 + UINT8_MAX + 2];
    uint16_t length;
    bool is_in_frame;
    bool is_escaped;
};

typedef void hart_put(void *context, uint8_t byte);

/* True if this byte ends a sound frame, whose data then holds until the next call. */
bool hart_read(struct hart_reader *reader, uint8_t byte, struct hart_frame *frame);

void hart_write(const struct hart_frame *frame, hart_put *put, void *context);

#endif
