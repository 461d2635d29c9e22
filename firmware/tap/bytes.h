/* Numbers in the link's and the card's byte order, least significant first, and their checksum. */
#ifndef TAP_BYTES_H
#define TAP_BYTES_H

#include <stddef.h>
#include <stdint.h>

/* Those that write give the place after what they wrote. */
uint8_t *put_number(uint8_t *to, uint64_t number, size_t size);
uint8_t *put_bytes(uint8_t *to, const uint8_t *from, size_t size);
uint64_t get_number(const uint8_t *from, size_t size);
uint32_t get_u32(const uint8_t *from);

/* As in zlib and Ethernet. */
uint32_t checksum(const uint8_t *data, size_t size);

#endif
