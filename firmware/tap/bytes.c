#include "tap/bytes.h"

uint8_t *put_number(uint8_t *to, uint64_t number, size_t size) {
    for (; size; size--, number >>= 8) *to++ = (uint8_t)number;
    return to;
}

uint8_t *put_bytes(uint8_t *to, const uint8_t *from, size_t size) {
    while (size--) *to++ = *from++;
    return to;
}

uint64_t get_number(const uint8_t *from, size_t size) {
    uint64_t number = 0;
    while (size--) number = number << 8 | from[size];
    return number;
}

uint32_t get_u32(const uint8_t *from) { return (uint32_t)get_number(from, 4); }

uint32_t checksum(const uint8_t *data, size_t size) {
    uint32_t crc = UINT32_MAX;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}
