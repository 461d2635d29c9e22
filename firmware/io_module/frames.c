#include "io_module/frames.h"

enum { AT_DIGITS = 4, MOST_DIGITS = 8, AT_COUNT = 12, AT_CRC = 11, AT_END = 13 };

static uint8_t sum_of(const uint8_t *frame) {
    unsigned sum = 624;
    for (unsigned at = 0; at < AT_END; at++)
        sum += frame[at];
    return (uint8_t)(sum % 64);
}

static uint16_t crc_of(const uint8_t *frame) {
    uint32_t crc = 0xFFFF;
    for (unsigned at = 0; at < AT_CRC; at++) {
        crc ^= (uint32_t)frame[at] << 8;
        for (unsigned bit = 0; bit < 8; bit++)
            crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
    }
    return (uint16_t)crc;
}

void io_seal_plain(uint8_t frame[IO_FRAME_SIZE], uint16_t value) {
    uint8_t count = 1;
    for (unsigned rest = value; rest > 9; rest /= 10)
        count++;
    for (unsigned at = MOST_DIGITS; at-- > 0;) {
        frame[AT_DIGITS + at] = (uint8_t)(at < count ? value % 10 : 0);
        if (at < count)
            value /= 10;
    }
    frame[AT_COUNT] = count;
    frame[AT_END] = sum_of(frame);
}

bool io_open_plain(const uint8_t frame[IO_FRAME_SIZE], uint32_t *value) {
    const uint8_t *digits = &frame[AT_DIGITS];
    unsigned count = frame[AT_COUNT];
    if (frame[AT_END] != sum_of(frame) || count < 1 || count > MOST_DIGITS)
        return false;
    if (count > 1 && digits[0] == 0)
        return false;

    *value = 0;
    for (unsigned at = 0; at < MOST_DIGITS; at++) {
        if (digits[at] > (at < count ? 9 : 0))
            return false;
        if (at < count)
            *value = *value * 10 + digits[at];
    }
    return true;
}

void io_seal_extended(uint8_t frame[IO_FRAME_SIZE]) {
    uint16_t crc = crc_of(frame);
    frame[AT_CRC] = (uint8_t)(crc >> 8);
    frame[AT_CRC + 1] = (uint8_t)crc;
    frame[AT_END] = IO_EXTENSION;
}

bool io_is_extended(const uint8_t frame[IO_FRAME_SIZE]) {
    return frame[AT_END] == IO_EXTENSION
        && (frame[AT_CRC] << 8 | frame[AT_CRC + 1]) == crc_of(frame);
}
