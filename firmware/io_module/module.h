/* An I2C I/O module of any of the four kinds. No call may interrupt another. */
#ifndef PITLAMP_IO_MODULE_H
#define PITLAMP_IO_MODULE_H

#include <stddef.h>

#include "io_module/frames.h"

enum { IO_MOST_PORTS = 4, IO_SHORTEST_TIMEOUT_MS = 100 };

/* Each is its device id. */
typedef enum { IO_ANALOGUE_OUT = 1, IO_DIGITAL_OUT, IO_DIGITAL_IN, IO_ANALOGUE_IN } io_kind;

typedef enum { IO_STARTED, IO_GUARDED, IO_FALLEN } io_state;

/* Ports count from 1. An input module needs only `read`, and an output module only `drive`. */
typedef struct {
    uint16_t (*read)(void *context, uint8_t port);
    void (*drive)(void *context, uint8_t port, uint16_t value);
    void *context;
} io_board;

typedef struct {
    const io_board *board;
    io_kind kind;
    io_state state;
    uint8_t address, selected, token;
    uint16_t outputs[IO_MOST_PORTS], safe[IO_MOST_PORTS];
    uint16_t timeout_ms, falls;
    uint32_t heard_ms;
} io_module;

/* Drives every output to 0. The board must outlive the module. */
void io_module_start(io_module *module, io_kind kind, uint8_t address, const io_board *board);

/* The master has ended a write. `now_ms` may wrap. */
void io_module_receive(io_module *module, const uint8_t *bytes, size_t size, uint32_t now_ms);

/* The master begins a read. Without a selection since the last one, every byte is FF. */
void io_module_reply(io_module *module, uint8_t frame[IO_FRAME_SIZE]);

/* Call it from a timer, not from the bus: outputs fall at most one tick late. */
void io_module_tick(io_module *module, uint32_t now_ms);

#endif
