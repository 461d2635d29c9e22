#include "io_module/module.h"

static unsigned ports_of(const io_module *module) {
    return module->kind == IO_ANALOGUE_OUT ? 2 : IO_MOST_PORTS;
}

static uint16_t highest_of(const io_module *module) {
    return module->kind == IO_ANALOGUE_OUT ? 4095 : module->kind == IO_ANALOGUE_IN ? 1023 : 1;
}

static bool has_outputs(const io_module *module) {
    return module->kind == IO_ANALOGUE_OUT || module->kind == IO_DIGITAL_OUT;
}

static bool has_port(const io_module *module, unsigned port) {
    return port >= 1 && port <= ports_of(module);
}

static uint16_t big_endian(const uint8_t *bytes, unsigned size) {
    return (uint16_t)(size == 1 ? bytes[0] : bytes[0] << 8 | bytes[1]);
}

static void put_big_endian(uint8_t *bytes, unsigned size, uint16_t value) {
    bytes[0] = (uint8_t)(value >> 8);
    bytes[size - 1] = (uint8_t)value;
}

static bool set_output(io_module *module, unsigned port, uint32_t value) {
    if (!has_port(module, port) || value > highest_of(module))
        return false;
    module->outputs[port - 1] = (uint16_t)value;
    module->board->drive(module->board->context, (uint8_t)port, (uint16_t)value);
    return true;
}

static void make_safe(io_module *module) {
    for (unsigned port = 1; port <= ports_of(module); port++)
        set_output(module, port, module->safe[port - 1]);
}

void io_module_start(io_module *module, io_kind kind, uint8_t address, const io_board *board) {
    /* Field by field, as assigning a whole struct would need the C library's memset. */
    module->board = board;
    module->kind = kind;
    module->state = IO_STARTED;
    module->address = address;
    module->selected = module->token = 0;
    module->timeout_ms = module->falls = 0;
    module->heard_ms = 0;
    for (unsigned at = 0; at < IO_MOST_PORTS; at++)
        module->outputs[at] = module->safe[at] = 0;
    if (has_outputs(module))
        make_safe(module);
}

void io_module_tick(io_module *module, uint32_t now_ms) {
    if (module->state != IO_GUARDED || now_ms - module->heard_ms < module->timeout_ms)
        return;
    make_safe(module);
    module->state = IO_FALLEN;
    module->falls++;
}

static bool guard(io_module *module, const uint8_t *frame) {
    unsigned ports = ports_of(module), size = IO_VALUE_BYTES / ports;
    uint16_t timeout_ms = big_endian(&frame[IO_AT_NUMBER], 2);
    if (timeout_ms < IO_SHORTEST_TIMEOUT_MS)
        return false;
    for (unsigned at = 0; at < ports; at++)
        if (big_endian(&frame[IO_AT_VALUES + at * size], size) > highest_of(module))
            return false;

    for (unsigned at = 0; at < ports; at++)
        module->safe[at] = big_endian(&frame[IO_AT_VALUES + at * size], size);
    module->timeout_ms = timeout_ms;
    if (module->state != IO_GUARDED)
        make_safe(module);
    module->state = IO_GUARDED;
    return true;
}

static bool take_extended(io_module *module, const uint8_t *frame) {
    if (frame[IO_AT_ADDRESS] != module->address)
        return false;
    if (frame[IO_AT_COMMAND] == IO_GUARD)
        return guard(module, frame);
    /* A host that counts on the watchdog must not switch on what no watchdog covers. */
    return frame[IO_AT_COMMAND] == IO_SET && module->state == IO_GUARDED
        && set_output(module, frame[IO_AT_PORT], big_endian(&frame[IO_AT_NUMBER], 2));
}

static void take_plain(io_module *module, const uint8_t *frame) {
    /* While guarded, the six-bit sum is not trusted with an output. */
    uint32_t value;
    if (module->state != IO_GUARDED && frame[IO_AT_SOURCE] == IO_SOURCE_ID
        && io_open_plain(frame, &value))
        set_output(module, frame[IO_AT_PORT], value);
}

void io_module_receive(io_module *module, const uint8_t *bytes, size_t size, uint32_t now_ms) {
    io_module_tick(module, now_ms); /* a frame that comes too late does not undo the timeout */
    module->selected = size == 1 ? bytes[0] : 0;
    if (size != IO_FRAME_SIZE || !has_outputs(module) || bytes[IO_AT_DEVICE] != module->kind)
        return;

    if (!io_is_extended(bytes)) {
        take_plain(module, bytes);
    } else if (take_extended(module, bytes)) {
        module->token = bytes[IO_AT_TOKEN];
        module->heard_ms = now_ms;
    }
}

static void reply_with_port(const io_module *module, uint8_t port, uint8_t *frame) {
    const io_board *board = module->board;
    uint16_t value =
        has_outputs(module) ? module->outputs[port - 1] : board->read(board->context, port);
    frame[IO_AT_SOURCE] = IO_SOURCE_ID;
    frame[IO_AT_DEVICE] = (uint8_t)module->kind;
    frame[IO_AT_PORT] = port;
    frame[IO_AT_COMMAND] = module->kind == IO_DIGITAL_IN ? port : 0;
    io_seal_plain(frame, module->kind == IO_DIGITAL_IN ? value != 0 : value);
}

static void reply_with_status(const io_module *module, uint8_t *frame) {
    unsigned ports = ports_of(module), size = IO_VALUE_BYTES / ports;
    frame[IO_AT_ADDRESS] = module->address;
    frame[IO_AT_DEVICE] = (uint8_t)module->kind;
    frame[IO_AT_STATE] = (uint8_t)module->state;
    frame[IO_AT_COMMAND] = IO_STATUS;
    put_big_endian(&frame[IO_AT_NUMBER], 2, module->falls);
    for (unsigned at = 0; at < ports; at++)
        put_big_endian(&frame[IO_AT_VALUES + at * size], size, module->outputs[at]);
    frame[IO_AT_TOKEN] = module->token;
    io_seal_extended(frame);
}

void io_module_reply(io_module *module, uint8_t frame[IO_FRAME_SIZE]) {
    if (has_port(module, module->selected))
        reply_with_port(module, module->selected, frame);
    else if (module->selected == IO_EXTENSION && has_outputs(module))
        reply_with_status(module, frame);
    else
        for (unsigned at = 0; at < IO_FRAME_SIZE; at++)
            frame[at] = 0xFF;
    module->selected = 0;
}
