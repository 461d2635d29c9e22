/* The core on whole buffers, for the Python tests. Each call gives the length of its output. */
#include "gas_sensor/sensor_board.h"

size_t bench_encode(const uint8_t *body, uint8_t *output);
size_t bench_decode(const uint8_t *input, size_t count, uint8_t *output);
size_t bench_answer(float gas, const uint8_t *input, size_t count, uint8_t *output);

struct bench {
    uint8_t *output;
    size_t length;
    float gas;
};

static void put(void *context, uint8_t byte) {
    struct bench *bench = context;
    bench->output[bench->length++] = byte;
}

static float analogue(void *context, uint8_t variable) {
    return variable == SENSOR_FIRST_ANALOGUE ? ((struct bench *)context)->gas : 20.0f;
}

static uint32_t digital(void *context, uint8_t variable) {
    (void)context;
    (void)variable;
    return 0;
}

/* A body is header, type, id, size and data. */
size_t bench_encode(const uint8_t *body, uint8_t *output) {
    struct bench bench = {.output = output};
    hart_write(&(struct hart_frame){body[0], body[1], body[2], body[3], body + 4}, put, &bench);
    return bench.length;
}

/* The body of each sound frame. */
size_t bench_decode(const uint8_t *input, size_t count, uint8_t *output) {
    struct bench bench = {.output = output};
    struct hart_reader reader = {0};
    struct hart_frame frame;
    for (size_t at = 0; at < count; at++) {
        if (hart_read(&reader, input[at], &frame)) {
            put(&bench, frame.header);
            put(&bench, frame.type);
            put(&bench, frame.id);
            put(&bench, frame.size);
            for (size_t byte = 0; byte < frame.size; byte++) {
                put(&bench, frame.data[byte]);
            }
        }
    }
    return bench.length;
}

size_t bench_answer(float gas, const uint8_t *input, size_t count, uint8_t *output) {
    struct bench bench = {.output = output, .gas = gas};
    const struct sensor_hardware hardware = {
        &bench, put, analogue, digital, NULL, SENSOR_SPEED_38400};
    struct sensor_board board = {.hardware = &hardware};
    for (size_t at = 0; at < count; at++) {
        sensor_board_hear(&board, input[at]);
    }
    return bench.length;
}
