#include "tap/link.h"

#include "tap/bytes.h"

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { HEAD = 2, TAIL = 4 };

static bool is_whole(const struct link *link, size_t size) {
    return size >= HEAD + TAIL && size <= sizeof link->incoming &&
           link->incoming[0] == LINK_VERSION &&
           get_u32(link->incoming + size - TAIL) == checksum(link->incoming, size - TAIL);
}

static void keep(struct link *link, uint8_t byte) {
    if (link->is_escaped) byte = byte == ESCAPED_END ? END : ESCAPE;
    if (link->size < sizeof link->incoming) link->incoming[link->size] = byte;
    if (link->size <= sizeof link->incoming) link->size++;
}

bool link_receive(struct link *link, struct message *message) {
    for (uint8_t byte; board_link_receive(&byte);) {
        if (byte != END && byte != ESCAPE) keep(link, byte);
        link->is_escaped = byte == ESCAPE;
        if (byte != END || !link->size) continue;

        size_t size = link->size;
        link->size = 0;
        if (is_whole(link, size)) {
            const uint8_t *whole = link->incoming;
            *message = (struct message){whole[1], size - HEAD - TAIL, whole + HEAD};
            return true;
        }
        link->damaged++;
    }
    return false;
}

uint32_t link_flush(struct link *link) {
    while (link->sent != link->queued && board_link_send(link->queue[link->sent % LINK_QUEUE]))
        link->sent++;
    return link->queued - link->sent;
}

static void queue(struct link *link, uint8_t byte) {
    link->queue[link->queued++ % LINK_QUEUE] = byte;
}

void link_send(struct link *link, enum kind kind, const uint8_t *content, const uint8_t *end) {
    uint8_t whole[HEAD + LONGEST_CONTENT + TAIL] = {LINK_VERSION, (uint8_t)kind};
    size_t size = HEAD + (size_t)(end - content);
    put_bytes(whole + HEAD, content, size - HEAD);
    put_number(whole + size, checksum(whole, size), TAIL);
    size += TAIL;
    if (link_flush(link) + 2 * size + 2 > LINK_QUEUE) return;

    queue(link, END);
    for (size_t at = 0; at < size; at++) {
        uint8_t byte = whole[at];
        if (byte == END || byte == ESCAPE) {
            queue(link, ESCAPE);
            byte = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
        }
        queue(link, byte);
    }
    queue(link, END);
}
