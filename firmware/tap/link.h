/* Messages to and from the edge: version, kind, content and checksum, framed as in SLIP. */
#ifndef TAP_LINK_H
#define TAP_LINK_H

#include <stddef.h>

#include "tap/capture.h"

#define LINK_VERSION 1u
#define LINK_QUEUE 4096u
#define LONGEST_CONTENT (LONGEST_FRAME + 17u)

enum kind {
    KIND_POLL = 1,
    KIND_FETCH = 2,
    KIND_ASK_EARLIER = 3,
    KIND_STATUS = 0x81,
    KIND_ANSWER = 0x82,
    KIND_FRAME = 0x83,
};

struct message {
    uint8_t kind;
    size_t size;
    const uint8_t *content; /* until the next link_receive */
};

struct link {
    uint8_t queue[LINK_QUEUE];
    uint32_t queued, sent;
    uint8_t incoming[40];
    size_t size;
    bool is_escaped;
    uint32_t damaged;
};

bool link_receive(struct link *link, struct message *message);

/* With no room it sends none of the message: the edge asks again for whatever it misses. */
void link_send(struct link *link, enum kind kind, const uint8_t *content, const uint8_t *end);

/* Gives the UART what it will take. The result is how many bytes still wait. */
uint32_t link_flush(struct link *link);

#endif
