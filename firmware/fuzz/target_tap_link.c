/* A whole tap with a card: messages from the edge, noise on the link, and bytes on the bus. */
#include "common/check.h"
#include "fuzz/targets.h"
#include "tap/bytes.h"
#include "tap/tests/bench.h"

static void send_with_checksum(struct input body) {
    uint8_t whole[64] = {LINK_VERSION};
    put_bytes(whole + 1, body.data, body.size);
    uint8_t *end = put_number(whole + 1 + body.size, checksum(whole, 1 + body.size), 4);
    bench_from_edge((const uint8_t[]){0xC0}, 1);
    for (uint8_t *at = whole; at < end; at++) {
        if (*at == 0xC0 || *at == 0xDB)
            bench_from_edge((const uint8_t[]){0xDB, *at == 0xC0 ? 0xDC : 0xDD}, 2);
        else
            bench_from_edge(at, 1);
    }
    bench_from_edge((const uint8_t[]){0xC0}, 1);
}

void fuzz_tap_link(struct input input) {
    bench_begin();
    card_insert(SD_VERSION_2, 32, true);
    bench_power_on(1);
    while (input.size) {
        uint8_t action = next_byte(&input);
        struct input bytes = next_bytes(&input, action / 4 % 48);
        if (action % 4 == 0) bench_from_edge(bytes.data, bytes.size);
        if (action % 4 == 1) bench_hear(bytes.data, bytes.size, bench_now());
        if (action % 4 == 2) send_with_checksum(bytes);
        bench_run_until(bench_now() + (action % 4 == 3 ? 200000 : 5000));
    }
    CHECK(tap.link.queued - tap.link.sent <= LINK_QUEUE);
    CHECK(bench.longest_unfed < SECOND);
}
