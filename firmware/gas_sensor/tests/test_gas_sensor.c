#include <string.h>

#include "common/check.h"
#include "gas_sensor/sensor_board.h"

/* Recorded between a real radio and its board. */
static const uint8_t READ[] = {0xF1, 0x10, 0x02, 0x80, 0x08, 5, 6, 7, 8, 9, 10, 11, 12, 0xD4, 0xE6};
static const uint8_t SMOKE_147[] = {
    0xF1, 0x18, 0x03, 0x80, 0x28,
    5, 0x43, 0x13, 0, 0,  6, 0x41, 0xA0, 0, 0,  7, 0x41, 0xA0, 0, 0,  8, 0x41, 0xA0, 0, 0,
    9, 0, 0, 0, 0,  10, 0, 0, 0, 0,  11, 0, 0, 0, 0,  12, 0, 0, 0, 0,
    0x64, 0xF2, 0x0D};
static const uint8_t ASK_SPEED[] = {0xF1, 0x40, 0x05, 0x80, 0x00, 0x1A, 0x34};
static const uint8_t SPEED[] = {0xF1, 0x48, 0x05, 0x80, 0x01, 0x03, 0x86, 0x04};

static uint8_t sent[600];
static size_t sent_count;
static float gas = 147.0f;
static uint32_t switches[SENSOR_LAST_VARIABLE + 1];

static void send(void *context, uint8_t byte) {
    (void)context;
    CHECK(sent_count < sizeof sent);
    sent[sent_count++] = byte;
}

static float analogue(void *context, uint8_t variable) {
    (void)context;
    return variable == 5 ? gas : 20.0f;
}

static uint32_t digital(void *context, uint8_t variable) {
    (void)context;
    return switches[variable];
}

static void store(void *context, uint8_t variable, uint32_t bits) {
    (void)context;
    switches[variable] = bits;
}

static struct sensor_hardware hardware = {NULL, send, analogue, digital, store, SENSOR_SPEED_38400};
static struct sensor_board board = {.hardware = &hardware};

static void to_the_board(void *context, uint8_t byte) {
    sensor_board_hear(context, byte);
}

static void hear(const uint8_t *bytes, size_t count) {
    sent_count = 0;
    for (size_t at = 0; at < count; at++) {
        sensor_board_hear(&board, bytes[at]);
    }
}

static void ask(uint8_t header, uint8_t type, const uint8_t *data, uint8_t size) {
    sent_count = 0;
    hart_write(&(struct hart_frame){header, type, 0x42, size, data}, to_the_board, &board);
}

static bool has_sent(const uint8_t *bytes, size_t count) {
    return sent_count == count && memcmp(sent, bytes, count) == 0;
}

static void it_gives_the_real_replies(void) {
    hear(ASK_SPEED, sizeof ASK_SPEED);
    CHECK(has_sent(SPEED, sizeof SPEED));

    gas = 145.0f;
    hear(READ, sizeof READ);
    CHECK(sent_count == 47 && sent[7] == 0x11 && sent[45] == 0xBD && sent[46] == 0xE5);

    gas = 147.0f;
    hear(READ, sizeof READ);
    CHECK(has_sent(SMOKE_147, sizeof SMOKE_147));
}

static void a_damaged_or_cut_request_is_ignored_and_its_repeat_answered(void) {
    for (size_t bit = 0; bit < 8 * sizeof READ; bit++) {
        uint8_t damaged[sizeof READ];
        memcpy(damaged, READ, sizeof READ);
        damaged[bit / 8] ^= (uint8_t)(1u << bit % 8);
        hear(damaged, sizeof damaged);
        CHECK(sent_count == 0);
        hear(READ, bit / 8);
        CHECK(sent_count == 0);
        hear(READ, sizeof READ);
        CHECK(has_sent(SMOKE_147, sizeof SMOKE_147));
    }
}

static void replies_and_unknown_requests_go_unanswered(void) {
    hear(SPEED, sizeof SPEED);
    CHECK(sent_count == 0);
    ask(0x10, 5, NULL, 0);
    CHECK(sent_count == 0);
    ask(0x40, 2, NULL, 0);
    CHECK(sent_count == 0);
}

static void the_longest_request_fits(void) {
    uint8_t data[UINT8_MAX];
    memset(data, 0xF1, sizeof data);
    ask(0x10, 2, data, sizeof data);
    CHECK(sent_count >= 47 && sent[3] == 0x42);
}

static void noise_does_no_harm(void) {
    uint32_t random = 1;
    for (int round = 0; round < 300000; round++) {
        random = random * 1664525u + 1013904223u;
        hear(&(uint8_t){(uint8_t)(random >> 24)}, 1);
    }
    hear(READ, sizeof READ);
    CHECK(has_sent(SMOKE_147, sizeof SMOKE_147));
}

static void a_write_is_taken_whole_or_not_at_all(void) {
    const uint8_t entries[] = {9, 0xF1, 0xF2, 3, 4, 13, 0, 0, 0, 1};
    ask(0x10, 1, entries, 10);
    CHECK(sent_count == 0 && switches[9] == 0);
    ask(0x10, 1, entries, 4);
    CHECK(sent_count == 0 && switches[9] == 0);
    hardware.write = NULL;
    ask(0x10, 1, entries, 5);
    CHECK(sent_count == 0);

    hardware.write = store;
    ask(0x10, 1, entries, 5);
    CHECK(switches[9] == 0xF1F20304u && memcmp(sent, "\xF1\x18\x01\x42\x00", 5) == 0);
    hear(READ, sizeof READ);
    CHECK(memcmp(sent + 25, "\x09\xF2\x0E\xF2\x0D\x03\x04", 7) == 0);
}

int main(void) {
    it_gives_the_real_replies();
    a_damaged_or_cut_request_is_ignored_and_its_repeat_answered();
    replies_and_unknown_requests_go_unanswered();
    the_longest_request_fits();
    noise_does_no_harm();
    a_write_is_taken_whole_or_not_at_all();
    return 0;
}
