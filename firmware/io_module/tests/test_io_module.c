#include <string.h>

#include "common/check.h"
#include "io_module/module.h"

static uint16_t pins[IO_MOST_PORTS + 1];
static io_module module;

static uint16_t read_pin(void *context, uint8_t port) {
    return ((uint16_t *)context)[port];
}

static void drive_pin(void *context, uint8_t port, uint16_t value) {
    CHECK(port >= 1 && port <= (module.kind == IO_ANALOGUE_OUT ? 2 : 4));
    CHECK(module.kind <= IO_DIGITAL_OUT && value <= (module.kind == IO_ANALOGUE_OUT ? 4095 : 1));
    ((uint16_t *)context)[port] = value;
}

static const io_board board = {read_pin, drive_pin, pins};

static void send_extended(uint8_t command, uint8_t port, uint16_t number, uint32_t now) {
    /* The safe state is 256 and 7. */
    uint8_t frame[IO_FRAME_SIZE] = {
        8, 1, port, command, (uint8_t)(number >> 8), (uint8_t)number, 1, 0, 0, 7};
    io_seal_extended(frame);
    io_module_receive(&module, frame, sizeof frame, now);
}

/* (1 + 1 + 2 + 4 + 9 + 5 + 4 + 624) mod 64 = 10 */
static const uint8_t write_4095[] = {1, 1, 2, 0, 4, 0, 9, 5, 0, 0, 0, 0, 4, 10};

static void a_reply_is_given_once(void) {
    /* (1 + 4 + 2 + 1 + 2 + 3 + 4 + 624) mod 64 = 1 */
    const uint8_t expected[] = {1, 4, 2, 0, 1, 0, 2, 3, 0, 0, 0, 0, 4, 1}, port = 2;
    uint8_t frame[IO_FRAME_SIZE];
    io_module_start(&module, IO_ANALOGUE_IN, 5, &board);
    pins[2] = 1023;
    io_module_receive(&module, &port, 1, 0);
    io_module_reply(&module, frame);
    CHECK(memcmp(frame, expected, sizeof frame) == 0);
    io_module_reply(&module, frame);
    CHECK(frame[0] == 0xFF && frame[13] == 0xFF);
}

static void unguarded_outputs_hold(void) {
    io_module_start(&module, IO_ANALOGUE_OUT, 8, &board);
    CHECK(pins[2] == 0);
    send_extended(IO_SET, 2, 9, 0);
    send_extended(IO_GUARD, 0, IO_SHORTEST_TIMEOUT_MS - 1, 0);
    io_module_receive(&module, write_4095, IO_FRAME_SIZE - 1, 0);
    CHECK(pins[2] == 0);
    io_module_receive(&module, write_4095, IO_FRAME_SIZE, 0);
    io_module_tick(&module, 1000000);
    CHECK(pins[2] == 4095);
}

static void guarded_outputs_fall_on_time(uint32_t start) {
    const uint8_t port = 1;
    io_module_start(&module, IO_ANALOGUE_OUT, 8, &board);
    send_extended(IO_GUARD, 0, 500, start);
    CHECK(pins[1] == 256 && pins[2] == 7);
    send_extended(IO_SET, 2, 3000, start + 100);
    send_extended(IO_GUARD, 0, 500, start + 400);

    /* None of these is a sign of life. */
    io_module_receive(&module, &port, 1, start + 800);
    io_module_receive(&module, write_4095, IO_FRAME_SIZE, start + 800);
    send_extended(IO_SET, 2, 4096, start + 800);
    io_module_tick(&module, start + 899);
    CHECK(pins[2] == 3000 && module.falls == 0);
    io_module_tick(&module, start + 900);
    CHECK(pins[2] == 7 && module.falls == 1);

    send_extended(IO_SET, 2, 3000, start + 901);
    send_extended(IO_GUARD, 0, 500, start + 902);
    CHECK(pins[2] == 7);
    send_extended(IO_SET, 2, 3000, start + 903);
    send_extended(IO_GUARD, 0, 500, start + 1403); /* late, and before any tick */
    CHECK(pins[2] == 7 && module.falls == 2);
}

static void no_frame_drives_a_pin_out_of_range(io_kind kind) {
    unsigned driven = 0;
    io_module_start(&module, kind, 1, &board);
    for (uint32_t now = 0; now < 4000000; now += 40) {
        uint8_t frame[IO_FRAME_SIZE];
        for (unsigned at = 0; at < sizeof frame; at++)
            frame[at] = (uint8_t)(rand() % (rand() % 8 ? 3 : 256));
        if (rand() % 2)
            io_seal_extended(frame);
        else
            io_seal_plain(frame, (uint16_t)(rand() % 5000 >> rand() % 14));
        io_module_receive(&module, frame, rand() % 2 ? sizeof frame : (size_t)rand() % 14, now);
        io_module_reply(&module, frame);
        driven += module.outputs[0] != 0;
    }
    CHECK((driven > 0) == (kind <= IO_DIGITAL_OUT));
}

int main(void) {
    a_reply_is_given_once();
    unguarded_outputs_hold();
    guarded_outputs_fall_on_time(0);
    guarded_outputs_fall_on_time(UINT32_MAX - 600);
    for (io_kind kind = IO_ANALOGUE_OUT; kind <= IO_ANALOGUE_IN; kind++)
        no_frame_drives_a_pin_out_of_range(kind);
    return 0;
}
