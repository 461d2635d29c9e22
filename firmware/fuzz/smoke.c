#include <stdlib.h>

#include "fuzz/targets.h"

int main(void) {
    srand(1);
    for (size_t size = 1; size < 200; size += 2) {
        uint8_t *data = malloc(size);
        for (size_t at = 0; at < size; at++) data[at] = (uint8_t)(rand() % (rand() % 2 ? 256 : 5));
        struct input input = {data, size};
        fuzz_tap_link(input);
        fuzz_tap_log(input);
        fuzz_tap_sd(input);
        fuzz_io_module(input);
        fuzz_gas_sensor(input);
        free(data);
    }
}
