#include "tap/tests/bench.h"

#include <string.h>

#include "common/check.h"

#define QUEUE (1u << 16)
#define LINK_BYTE_MICROSECONDS 11u

struct tap tap;
struct bench bench;

struct queue {
    uint8_t bytes[QUEUE];
    uint32_t put, taken;
};

static struct {
    struct queue bus, from_edge, to_edge;
    uint64_t ends[QUEUE], bus_free_at, link_free_at;
    bool is_selected, is_fast;
} wires;

static void put(struct queue *queue, uint8_t byte) {
    if (queue->put - queue->taken == QUEUE) queue->taken++; /* nobody is listening */
    queue->bytes[queue->put++ % QUEUE] = byte;
}

static bool take(struct queue *queue, uint8_t *byte) {
    if (queue->taken == queue->put) return false;
    *byte = queue->bytes[queue->taken++ % QUEUE];
    return true;
}

/* The bus interrupts whatever takes time, as on the chip. */
static void pass(uint64_t microseconds) {
    bench.now += microseconds;
    for (uint8_t byte;;) {
        uint64_t end = wires.ends[wires.bus.taken % QUEUE];
        if (end > bench.now || !take(&wires.bus, &byte)) return;
        capture_byte(&tap.capture, byte, 0, (uint32_t)end);
    }
}

uint32_t board_microseconds(void) { return (uint32_t)bench.now; }
void board_listen(struct line line) { bench.line = line; }
void board_remember_line(struct line line) { bench.remembered = line; }
bool board_link_receive(uint8_t *byte) { return take(&wires.from_edge, byte); }
void board_card_select(bool is_selected) { wires.is_selected = is_selected; }
void board_card_speed(bool is_fast) { wires.is_fast = is_fast; }
void board_show(unsigned leds) { bench.leds = leds; }

/* It keeps the link's real rate, but in bursts, since time here passes in steps. */
bool board_link_send(uint8_t byte) {
    if (wires.link_free_at > bench.now + 1000) return false;
    if (wires.link_free_at < bench.now) wires.link_free_at = bench.now;
    wires.link_free_at += LINK_BYTE_MICROSECONDS;
    put(&wires.to_edge, byte);
    return true;
}

uint8_t board_card_exchange(uint8_t byte) {
    pass(wires.is_fast ? 1 : 22);
    if (bench.instead_of_the_card) return bench.instead_of_the_card();
    return card_exchange(byte, wires.is_selected, wires.is_fast);
}

void board_feed_watchdog(void) {
    if (bench.now - bench.fed_at > bench.longest_unfed)
        bench.longest_unfed = bench.now - bench.fed_at;
    bench.fed_at = bench.now;
}

void bench_begin(void) {
    memset(&bench, 0, sizeof bench);
    card.size = 0;
}

void bench_power_on(uint32_t boot) {
    memset(&tap, 0, sizeof tap);
    memset(&wires, 0, sizeof wires);
    bench.now = bench.fed_at = 0;
    card_power_on();
    tap_start(&tap, boot, bench.remembered, 0);
}

uint64_t bench_now(void) { return bench.now; }
uint32_t bench_baud(void) { return bench.line.baud; }

void bench_set_card_dead(bool is_dead) {
    card_power_on();
    card.is_dead = is_dead;
}

void bench_hear(const uint8_t *data, size_t size, uint64_t start) {
    CHECK(wires.bus.put - wires.bus.taken + size <= QUEUE);
    if (wires.bus_free_at < start) wires.bus_free_at = start;
    while (size--) {
        wires.ends[wires.bus.put % QUEUE] = wires.bus_free_at += tap.capture.character;
        put(&wires.bus, *data++);
    }
}

void bench_run_until(uint64_t time) {
    while (bench.now < time) {
        uint64_t step = tap_step(&tap) ? 500 : 5000;
        if (bench.now < time) pass(step < time - bench.now ? step : time - bench.now);
    }
}

void bench_from_edge(const uint8_t *data, size_t size) {
    while (size--) put(&wires.from_edge, *data++);
}

size_t bench_to_edge(uint8_t *data, size_t most) {
    size_t size = 0;
    while (size < most && take(&wires.to_edge, data + size)) size++;
    return size;
}
