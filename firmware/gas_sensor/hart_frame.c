#include "gas_sensor/hart_frame.h"

enum { START = 0xF1, ESCAPE = 0xF2 };
enum { HEAD_BYTES = 4, CRC_BYTES = 2 };

static uint16_t crc_over(uint16_t crc, const uint8_t *bytes, size_t count) {
    for (size_t at = 0; at < count; at++) {
        crc ^= (uint16_t)(bytes[at] << 8);
        for (int bit = 0; bit < 8; bit++) {
            crc = (uint16_t)((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0));
        }
    }
    return crc;
}

static bool needs_escape(uint8_t byte) {
    return byte == START || byte == ESCAPE;
}

bool hart_read(struct hart_reader *reader, uint8_t byte, struct hart_frame *frame) {
    if (byte == START) { /* never inside a frame, so it also ends a broken one */
        reader->length = 0;
        reader->is_in_frame = true;
        reader->is_escaped = false;
        return false;
    }
    if (!reader->is_in_frame) {
        return false;
    }

    if (reader->is_escaped) {
        reader->is_escaped = false;
        byte = (uint8_t)~byte;
        if (!needs_escape(byte)) {
            reader->is_in_frame = false;
            return false;
        }
    } else if (byte == ESCAPE) {
        reader->is_escaped = true;
        return false;
    }

    uint8_t *body = reader->body;
    body[reader->length++] = byte;
    if (reader->length < HEAD_BYTES || reader->length < HEAD_BYTES + body[3] + CRC_BYTES) {
        return false;
    }

    reader->is_in_frame = false;
    if (crc_over(0xFFFF, body, reader->length) != 0) {
        return false;
    }
    *frame = (struct hart_frame){body[0], body[1], body[2], body[3], body + HEAD_BYTES};
    return true;
}

static void put_escaped(const uint8_t *bytes, size_t count, hart_put *put, void *context) {
    for (size_t at = 0; at < count; at++) {
        if (needs_escape(bytes[at])) {
            put(context, ESCAPE);
            put(context, (uint8_t)~bytes[at]);
        } else {
            put(context, bytes[at]);
        }
    }
}

void hart_write(const struct hart_frame *frame, hart_put *put, void *context) {
    const uint8_t head[HEAD_BYTES] = {frame->header, frame->type, frame->id, frame->size};
    const uint16_t crc = crc_over(crc_over(0xFFFF, head, HEAD_BYTES), frame->data, frame->size);
    const uint8_t tail[CRC_BYTES] = {(uint8_t)(crc >> 8), (uint8_t)crc};

    put(context, START);
    put_escaped(head, HEAD_BYTES, put, context);
    put_escaped(frame->data, frame->size, put, context);
    put_escaped(tail, CRC_BYTES, put, context);
}
