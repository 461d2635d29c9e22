/* The whole tap. A board zeroes one, starts it, feeds `capture` and calls tap_step for ever. */
#ifndef TAP_TAP_H
#define TAP_TAP_H

#include "tap/link.h"
#include "tap/log.h"
#include "tap/recent.h"
#include "tap/sd.h"

#define SECOND 1000000u

enum card_state { CARD_STARTING, CARD_READY, CARD_ABSENT, CARD_FOREIGN, CARD_FAILED };
enum trouble { TROUBLE_WATCHDOG_RESET = 1, TROUBLE_NO_CRYSTAL = 2 };

struct request {
    uint8_t kind; /* 0 for none */
    uint32_t token, boot, sequence;
    unsigned blocks_sent;
};

struct tap {
    uint32_t boot;
    uint8_t troubles;
    struct line line;
    uint64_t now, edge_heard_until, bus_heard_until;

    struct capture capture;
    struct recent recent;
    struct link link;
    struct request asked, serving; /* a new one may come while the card is being read */

    struct sd sd;
    struct log log;
    enum card_state card;
    uint64_t next_mount, card_awaited_until;
    bool card_has_worked;
};

/* `boot` is not 0, and differs from boot to boot. An impossible `line` gives 19200 8N1. */
void tap_start(struct tap *tap, uint32_t boot, struct line line, uint8_t troubles);

/* False if there is nothing to do before the next interrupt or millisecond. */
bool tap_step(struct tap *tap);

/* Shared by the tap's own files. */
void tap_send_frame(struct tap *tap, uint32_t boot, uint32_t sequence, const struct frame *frame);
void tap_lose_card(struct tap *tap);
void tap_serve_request(struct tap *tap);

#endif
