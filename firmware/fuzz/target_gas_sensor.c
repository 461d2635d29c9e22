/* Noise and sound frames from the radio. Whatever the board says must be sound replies. */
#include "common/check.h"
#include "fuzz/targets.h"
#include "gas_sensor/sensor_board.h"

static struct hart_reader radio;
static bool is_amid_a_reply;

static void to_radio(void *context, uint8_t byte) {
    (void)context;
    struct hart_frame frame;
    is_amid_a_reply = !hart_read(&radio, byte, &frame);
    CHECK(is_amid_a_reply || frame.header & HART_REPLY_BIT);
}

static void to_board(void *board, uint8_t byte) {
    sensor_board_hear(board, byte);
    CHECK(!is_amid_a_reply);
}

static float analogue(void *context, uint8_t variable) {
    (void)context;
    CHECK(variable >= SENSOR_FIRST_ANALOGUE && variable < SENSOR_FIRST_DIGITAL);
    return variable;
}

static uint32_t digital(void *context, uint8_t variable) {
    (void)context;
    CHECK(variable >= SENSOR_FIRST_DIGITAL && variable <= SENSOR_LAST_VARIABLE);
    return 0xF1F2F3F4u;
}

static void write_variable(void *context, uint8_t variable, uint32_t bits) {
    (void)context, (void)bits;
    CHECK(variable >= SENSOR_FIRST_ANALOGUE && variable <= SENSOR_LAST_VARIABLE);
}

void fuzz_gas_sensor(struct input input) {
    static const struct sensor_hardware hardware = {
        NULL, to_radio, analogue, digital, write_variable, SENSOR_SPEED_38400};
    struct sensor_board board = {.hardware = &hardware};
    while (input.size) {
        bool is_noise = next_byte(&input) % 2;
        struct input bytes = next_bytes(&input, next_byte(&input));
        while (is_noise && bytes.size) to_board(&board, next_byte(&bytes));
        if (is_noise) continue;

        struct hart_frame frame = {.header = next_byte(&bytes)};
        frame.type = next_byte(&bytes);
        frame.id = next_byte(&bytes);
        frame.size = (uint8_t)bytes.size;
        frame.data = bytes.data;
        hart_write(&frame, to_board, &board);
    }
}
