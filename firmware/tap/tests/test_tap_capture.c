/* Framing by silence, the flags, overflow, RAM alone, and noise on the link. */
#include <string.h>

#include "common/check.h"
#include "tap/bytes.h"
#include "tap/tests/bench.h"

static struct capture capture;
static struct frame frame;

static void begin(struct line line) {
    memset(&capture, 0, sizeof capture);
    capture_set_line(&capture, line);
}

/* Across the moment at which the 32-bit timer wraps. */
static void a_silence_ends_a_frame(struct line line, uint32_t character, uint32_t silence) {
    uint64_t first = UINT32_MAX - 100, second = first + character + silence - 1;
    uint64_t third = second + character + silence;
    begin(line);
    capture_byte(&capture, 1, 0, (uint32_t)first);
    capture_byte(&capture, 2, FRAME_PARITY, (uint32_t)second);
    capture_byte(&capture, 3, FRAME_FRAMING | FRAME_OVERRUN, (uint32_t)third);

    CHECK(capture_take(&capture, third, &frame));
    CHECK(frame.size == 2 && frame.data[1] == 2 && frame.flags == FRAME_PARITY);
    CHECK(frame.time == first - character);
    CHECK(!capture_take(&capture, third + character + silence - 1, &frame));
    CHECK(capture_settled(&capture, third + 99) == third - character);
    CHECK(capture_take(&capture, third + character + silence, &frame));
    CHECK(frame.size == 1 && frame.flags == (FRAME_FRAMING | FRAME_OVERRUN));
    CHECK(capture.parity_errors == 1 && capture.framing_errors == 1 && capture.overruns == 1);
}

static void overflow_is_counted_and_marked(void) {
    begin((struct line){19200, PARITY_NONE, 1});
    for (uint32_t at = 0; at < RING_BYTES + 7; at++) capture_byte(&capture, 0, 0, 1000 + at);
    for (unsigned frames = 1; frames < RING_BYTES / LONGEST_FRAME; frames++) {
        CHECK(capture_take(&capture, 3000, &frame));
        CHECK(frame.size == LONGEST_FRAME && frame.flags == FRAME_CONTINUED);
    }
    capture_byte(&capture, 9, 0, 3000);
    CHECK(capture_take(&capture, 3000, &frame) && frame.size == LONGEST_FRAME);
    CHECK(capture_take(&capture, 9000, &frame) && frame.flags == FRAME_AFTER_OVERFLOW);
    CHECK(frame.data[0] == 9 && capture.overflowed_bytes == 7);
}

static void full_ram_drops_the_oldest_and_counts_what_the_edge_lacks(void) {
    static struct recent recent;
    recent_begin(&recent, 1);
    recent.acknowledged = 5;
    frame = (struct frame){.size = 200}; /* two to a block */
    for (unsigned count = 0; count < 2 * RECENT_BLOCKS + 20; count++) recent_add(&recent, &frame);
    CHECK(block_get(recent_find(&recent, 0), BLOCK_FIRST) == 20 && recent.dropped == 15);
    CHECK(block_get(recent_find(&recent, 101), BLOCK_FIRST) == 100);
}

static void send_poll(uint32_t baud) {
    uint8_t poll[24] = {1, KIND_POLL, [19] = 1};
    put_number(poll + 14, baud, 4);
    put_number(poll + 20, checksum(poll, 20), 4);
    CHECK(!memchr(poll, 0xC0, sizeof poll) && !memchr(poll, 0xDB, sizeof poll));
    bench_from_edge((const uint8_t *)"\xC0", 1);
    bench_from_edge(poll, sizeof poll);
    bench_from_edge((const uint8_t *)"\xC0", 1);
    bench_run_until(bench.now + 20000);
}

static void the_link_outlasts_noise_and_the_line_is_remembered(void) {
    bench_begin();
    bench_power_on(1);
    for (int count = 0; count < 50000; count++) bench_from_edge(&(uint8_t){(uint8_t)rand()}, 1);
    bench_run_until(20000);
    CHECK(tap.link.damaged > 100 && !(bench.leds & (LED_LINK | LED_CARD)));

    send_poll(0);
    CHECK(bench.line.baud == 19200 && bench.leds & LED_LINK);
    send_poll(9600);
    bench_run_until(4 * SECOND);
    CHECK(!(bench.leds & LED_LINK));
    bench_power_on(2);
    CHECK(bench.line.baud == 9600);
}

int main(void) {
    CHECK(checksum((const uint8_t *)"123456789", 9) == 0xCBF43926);
    a_silence_ends_a_frame((struct line){9600, PARITY_EVEN, 1}, 1145, 4010);
    a_silence_ends_a_frame((struct line){19200, PARITY_NONE, 1}, 520, 1822);
    a_silence_ends_a_frame((struct line){115200, PARITY_NONE, 2}, 95, 1750);
    overflow_is_counted_and_marked();
    full_ram_drops_the_oldest_and_counts_what_the_edge_lacks();
    the_link_outlasts_noise_and_the_line_is_remembered();
    return 0;
}
