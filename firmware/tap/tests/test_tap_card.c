/* The log and the SD driver, against the card model. */
#include <string.h>

#include "common/check.h"
#include "tap/tests/bench.h"

enum { SMALL_CARD = 20, SLOTS = SMALL_CARD - 2 };

static struct log on_card;
static struct block block;

static void nothing(void *context) { (void)context; }

static enum result mount(uint32_t fresh_id) {
    static struct sd sd = {.meanwhile = nothing};
    struct device device;
    card_power_on();
    CHECK(sd_open(&sd, &device) == RESULT_OK && device.blocks == card.size);
    return log_mount(&on_card, device, fresh_id);
}

/* Block n holds frame n, and a boot lasts seven blocks. */
static uint32_t boot_of(uint32_t number) { return 1 + number / 7; }

static bool append(uint32_t number) {
    struct frame frame = {.time = number, .size = LONGEST_FRAME};
    memset(frame.data, (int)number, sizeof frame.data);
    block_begin(&block, boot_of(number), number);
    CHECK(block_add(&block, &(size_t){BLOCK_RECORDS}, &frame));
    return log_append(&on_card, &block);
}

static bool has(uint32_t number) {
    struct frame frame;
    return log_find(&on_card, boot_of(number), number, &block) == RESULT_OK &&
           block_next(&block, &(size_t){BLOCK_RECORDS}, &frame) && frame.time == number &&
           frame.data[LONGEST_FRAME - 1] == (uint8_t)number;
}

static void check_newest(uint32_t end, uint32_t count) {
    for (uint32_t number = end > count ? end - count : 0; number < end; number++)
        CHECK(has(number));
}

/* The label's write too, and on into the third lap. */
static void power_is_cut_at_every_write(void) {
    for (uint32_t write = 1; write < 2 * SLOTS + 5; write++)
        for (enum tear tear = 0; tear < TEARS; tear++) {
            card_insert(SD_VERSION_2, SMALL_CARD, true);
            card.cut_at_write = write;
            card.tear = tear;
            uint32_t safe = 0;
            if (mount(7) == RESULT_OK)
                while (append(safe)) safe++;
            CHECK(card.is_dead && mount(8) == RESULT_OK);
            CHECK(on_card.head == safe + (tear == TEAR_ALL_WRITTEN && write > 1));
            check_newest(safe, SLOTS - 1);

            uint32_t next = on_card.head;
            CHECK(append(next) && append(next + 1) && mount(9) == RESULT_OK);
            CHECK(on_card.head == next + 2);
            check_newest(next + 2, 4);
        }
}

static void damage_costs_only_itself(enum card_kind kind, uint32_t size) {
    card_insert(kind, size, true);
    CHECK(mount(7) == RESULT_OK);
    for (uint32_t number = 0; number < 16; number++) CHECK(append(number));
    for (uint32_t bad = 0; bad < 15; bad++) {
        card.blocks[2 + bad].bytes[200] ^= 1;
        card.reads_to_garble = 2;
        CHECK(mount(8) == RESULT_OK && on_card.head == 16);
        for (uint32_t number = 16; number--;) CHECK(has(number) == (number != bad));
        card.blocks[2 + bad].bytes[200] ^= 1;
    }
    CHECK(log_before(&on_card, 99, 99, &block) == RESULT_OK && block_get(&block, BLOCK_BOOT) == 3);
    CHECK(log_before(&on_card, 2, 99, &block) == RESULT_OK && block_get(&block, BLOCK_END) == 7);
    CHECK(log_before(&on_card, 1, 99, &block) == RESULT_NOTHING);

    memset(&card.blocks[1], 0, BLOCK_BYTES); /* the owner prepares it again */
    CHECK(mount(9) == RESULT_OK && on_card.head == 0 && !has(3));
}

/* 64 GiB, made up as it is read. */
#define HUGE_SLOTS ((1u << 27) - 2)
static uint32_t huge_head, huge_reads;

static enum result read_huge(void *context, uint32_t number, struct block *read) {
    (void)context;
    huge_reads++;
    uint32_t serial = number - 2 + (number - 2 + HUGE_SLOTS < huge_head ? HUGE_SLOTS : 0);
    block_begin(read, 1, serial);
    block_set(read, BLOCK_END, serial + 1);
    block_set(read, BLOCK_SERIAL, serial);
    if (number == 1 || serial < huge_head) block_seal(read);
    if (number == 0) memcpy(read->bytes, LOG_PERMISSION, 16);
    return RESULT_OK;
}

static void a_huge_card_takes_few_reads(uint32_t head) {
    huge_head = head, huge_reads = 0;
    CHECK(log_mount(&on_card, (struct device){1u << 27, NULL, read_huge, NULL}, 1) == RESULT_OK);
    CHECK(on_card.head == head && huge_reads <= 220);
    huge_reads = 0;
    CHECK(log_find(&on_card, 1, head / 2, &block) == RESULT_OK && huge_reads <= 30);
    CHECK(block_get(&block, BLOCK_FIRST) == head / 2);
}

static void hear_frames(unsigned count) {
    uint8_t data[100] = {0};
    uint64_t start = bench.now;
    for (unsigned at = 0; at < count; at++) bench_hear(data, sizeof data, start + at * 60000);
    bench_run_until(start + count * 60000);
}

static void a_foreign_card_is_never_written(void) {
    card_insert(SDHC, 1024, false);
    bench_power_on(1);
    hear_frames(50);
    CHECK(tap.card == CARD_FOREIGN && card.writes == 0);
}

static void a_slow_or_failing_card_costs_no_frame(void) {
    card_insert(SDHC, 1024, true);
    card.busy_bytes = 400000; /* 0.4 s, in which the ring would fill four times */
    bench.remembered = (struct line){115200, PARITY_NONE, 1};
    bench_power_on(1);
    static const uint8_t burst[10000];
    bench_hear(burst, sizeof burst, 0);
    bench_run_until(SECOND);
    CHECK(tap.card == CARD_READY && bench.leds & LED_CARD);
    CHECK(recent_next_sequence(&tap.recent) == 40);

    card.busy_bytes = 20;
    card.fails_to_program = true;
    hear_frames(50);
    CHECK(tap.card == CARD_FAILED);
    card.fails_to_program = false;
    bench_set_card_dead(true);
    hear_frames(50);
    CHECK(tap.card == CARD_ABSENT);
    bench_set_card_dead(false);
    hear_frames(51);
    bench_run_until(bench.now + SECOND);

    CHECK(!tap.capture.overflowed_bytes && !tap.recent.dropped && bench.longest_unfed < 20000);
    CHECK(mount(2) == RESULT_OK);
    for (uint32_t sequence = 0; sequence < 191; sequence++) {
        CHECK(log_find(&on_card, 1, sequence, &block) == RESULT_OK);
        CHECK(block_get(&block, BLOCK_FIRST) <= sequence);
    }
}

int main(void) {
    power_is_cut_at_every_write();
    damage_costs_only_itself(SD_VERSION_1, SMALL_CARD);
    damage_costs_only_itself(SDHC, 1024);
    a_huge_card_takes_few_reads(1);
    a_huge_card_takes_few_reads(HUGE_SLOTS);
    a_huge_card_takes_few_reads(HUGE_SLOTS + 12345678);
    a_foreign_card_is_never_written();
    a_slow_or_failing_card_costs_no_frame();
    return 0;
}
