/* A board for the host, in simulated time. The C tests link it; Python loads it as libtap.so. */
#ifndef TAP_BENCH_H
#define TAP_BENCH_H

#include "tap/tap.h"
#include "tap/tests/card_model.h"

extern struct tap tap;

struct bench {
    uint64_t now, fed_at, longest_unfed;
    struct line line, remembered;
    unsigned leds;
    uint8_t (*instead_of_the_card)(void); /* if set, it gives each byte in place of the model */
};

extern struct bench bench;

/* A board as it leaves the factory, with an empty socket. */
void bench_begin(void);
void bench_power_on(uint32_t boot);
uint64_t bench_now(void);
uint32_t bench_baud(void);
void bench_set_card_dead(bool is_dead);

/* Queues bytes that follow each other on the bus, from that time on or once the bus is free. */
void bench_hear(const uint8_t *data, size_t size, uint64_t start);
void bench_run_until(uint64_t time);

void bench_from_edge(const uint8_t *data, size_t size);
size_t bench_to_edge(uint8_t *data, size_t most);

#endif
