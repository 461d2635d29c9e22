/* Each gives any bytes to one core. A fault ends the process. */
#ifndef FUZZ_TARGETS_H
#define FUZZ_TARGETS_H

#include <stddef.h>
#include <stdint.h>

struct input {
    const uint8_t *data;
    size_t size;
};

/* 0 once there are no more. */
static inline uint8_t next_byte(struct input *input) {
    if (!input->size) return 0;
    input->size--;
    return *input->data++;
}

static inline struct input next_bytes(struct input *input, size_t most) {
    struct input taken = {input->data, most < input->size ? most : input->size};
    input->data += taken.size;
    input->size -= taken.size;
    return taken;
}

void fuzz_tap_link(struct input input);
void fuzz_tap_log(struct input input);
void fuzz_tap_sd(struct input input);
void fuzz_io_module(struct input input);
void fuzz_gas_sensor(struct input input);

#endif
