#include "gas_sensor/sensor_board.h"

enum { PASS_THROUGH = 1, LINK = 4 };
enum { WRITE = 1, READ = 2, VALUES = 3, TOP_SPEED = 5 };
enum { ENTRY_BYTES = 5, VARIABLES = SENSOR_LAST_VARIABLE - SENSOR_FIRST_ANALOGUE + 1 };

_Static_assert(sizeof(float) == sizeof(uint32_t), "analogue variables are 32-bit floats");

static void reply(const struct sensor_hardware *hardware, const struct hart_frame *request,
                  uint8_t type, const uint8_t *data, uint8_t size) {
    const struct hart_frame frame = {
        (uint8_t)(request->header | HART_REPLY_BIT), type, request->id, size, data};
    hart_write(&frame, hardware->send, hardware->context);
}

static uint32_t bits_of(const struct sensor_hardware *hardware, uint8_t variable) {
    if (variable >= SENSOR_FIRST_DIGITAL) {
        return hardware->digital(hardware->context, variable);
    }
    const union {
        float number;
        uint32_t bits;
    } value = {hardware->analogue(hardware->context, variable)};
    return value.bits;
}

static void answer_read(const struct sensor_hardware *hardware, const struct hart_frame *request) {
    uint8_t data[VARIABLES * ENTRY_BYTES];
    uint8_t size = 0;
    for (uint8_t variable = SENSOR_FIRST_ANALOGUE; variable <= SENSOR_LAST_VARIABLE; variable++) {
        const uint32_t bits = bits_of(hardware, variable);
        data[size++] = variable;
        for (int shift = 24; shift >= 0; shift -= 8) {
            data[size++] = (uint8_t)(bits >> shift);
        }
    }
    reply(hardware, request, VALUES, data, size);
}

static bool names_only_our_variables(const struct hart_frame *request) {
    for (size_t at = 0; at < request->size; at += ENTRY_BYTES) {
        if (request->data[at] < SENSOR_FIRST_ANALOGUE || request->data[at] > SENSOR_LAST_VARIABLE) {
            return false;
        }
    }
    return true;
}

static void answer_write(const struct sensor_hardware *hardware, const struct hart_frame *request) {
    if (!hardware->write || request->size % ENTRY_BYTES || !names_only_our_variables(request)) {
        return;
    }
    for (size_t at = 0; at < request->size; at += ENTRY_BYTES) {
        uint32_t bits = 0;
        for (size_t byte = 1; byte < ENTRY_BYTES; byte++) {
            bits = bits << 8 | request->data[at + byte];
        }
        hardware->write(hardware->context, request->data[at], bits);
    }
    reply(hardware, request, WRITE, NULL, 0);
}

void sensor_board_hear(struct sensor_board *board, uint8_t byte) {
    struct hart_frame request;
    if (!hart_read(&board->reader, byte, &request) || request.header & HART_REPLY_BIT) {
        return;
    }

    const int message_class = request.header >> 4;
    if (message_class == PASS_THROUGH && request.type == READ) {
        answer_read(board->hardware, &request);
    } else if (message_class == PASS_THROUGH && request.type == WRITE) {
        answer_write(board->hardware, &request);
    } else if (message_class == LINK && request.type == TOP_SPEED) {
        reply(board->hardware, &request, TOP_SPEED, &board->hardware->top_speed, 1);
    }
}
