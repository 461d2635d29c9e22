/* Whatever a master writes, only real ports are driven, and within their range. */
#include <string.h>

#include "common/check.h"
#include "fuzz/targets.h"
#include "io_module/module.h"

static io_kind kind;

static uint16_t read_pin(void *context, uint8_t port) {
    (void)context;
    CHECK(kind >= IO_DIGITAL_IN && port >= 1 && port <= IO_MOST_PORTS);
    return (uint16_t)(port * 16383u);
}

static void drive_pin(void *context, uint8_t port, uint16_t value) {
    (void)context;
    CHECK(kind <= IO_DIGITAL_OUT && port >= 1 && port <= (kind == IO_ANALOGUE_OUT ? 2 : 4));
    CHECK(value <= (kind == IO_ANALOGUE_OUT ? 4095 : 1));
}

void fuzz_io_module(struct input input) {
    static const io_board board = {read_pin, drive_pin, NULL};
    io_module module;
    kind = (io_kind)(IO_ANALOGUE_OUT + next_byte(&input) % 4);
    io_module_start(&module, kind, 1, &board);
    for (uint32_t now = UINT32_MAX - 1000; input.size; now += 10u * next_byte(&input)) {
        uint8_t action = next_byte(&input), frame[IO_FRAME_SIZE] = {0};
        struct input bytes = next_bytes(&input, action % 2 ? IO_FRAME_SIZE : action / 2);
        if (action % 2) {
            memcpy(frame, bytes.data, bytes.size);
            if (action & 2)
                io_seal_extended(frame);
            else
                io_seal_plain(frame, (uint16_t)(frame[4] << 8 | frame[5]));
            bytes = (struct input){frame, sizeof frame};
        }
        io_module_receive(&module, bytes.data, bytes.size, now);
        io_module_reply(&module, frame);
        io_module_tick(&module, now);
    }
}
