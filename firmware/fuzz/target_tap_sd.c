/* A card that may say anything. Every wait for it must end. */
#include "common/check.h"
#include "fuzz/targets.h"
#include "tap/tests/bench.h"

static struct input said;
static uint8_t for_ever_after;

static uint8_t card_says(void) {
    CHECK(bench.now < 60 * SECOND);
    return said.size ? next_byte(&said) : for_ever_after;
}

static void wait_a_while(void *context) {
    (void)context;
    bench.now += 20000;
}

void fuzz_tap_sd(struct input input) {
    for_ever_after = next_byte(&input);
    said = input;
    bench_begin();
    bench.instead_of_the_card = card_says;

    struct sd sd = {.meanwhile = wait_a_while};
    struct device device;
    struct block block = {{0}};
    /* Whether it has opened or not, so that short inputs reach the reads and writes too. */
    sd_open(&sd, &device);
    device.write(device.context, device.blocks - 1, &block);
    device.read(device.context, device.blocks - 1, &block);
}
