/* The 14-byte frames, plain and extended. docs/firmware.md has both layouts. */
#ifndef PITLAMP_IO_FRAMES_H
#define PITLAMP_IO_FRAMES_H

#include <stdbool.h>
#include <stdint.h>

enum { IO_FRAME_SIZE = 14, IO_SOURCE_ID = 1 };

/* Version 1. It ends an extended frame, where it can be no six-bit sum, and selects the status. */
enum { IO_EXTENSION = 0xF1 };

enum { IO_AT_SOURCE, IO_AT_DEVICE, IO_AT_PORT, IO_AT_COMMAND };
enum { IO_AT_ADDRESS = 0, IO_AT_STATE = 2, IO_AT_NUMBER = 4, IO_AT_VALUES = 6, IO_AT_TOKEN = 10 };
enum { IO_VALUE_BYTES = 4 };
enum { IO_GUARD = 1, IO_SET = 2, IO_STATUS = 3 };

/* Each `seal` completes a frame whose other fields are filled in. */
void io_seal_plain(uint8_t frame[IO_FRAME_SIZE], uint16_t value);
bool io_open_plain(const uint8_t frame[IO_FRAME_SIZE], uint32_t *value);
void io_seal_extended(uint8_t frame[IO_FRAME_SIZE]);
bool io_is_extended(const uint8_t frame[IO_FRAME_SIZE]);

#endif
