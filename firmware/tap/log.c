#include "tap/log.h"

enum { PERMISSION_BLOCK, LABEL_BLOCK, FIRST_SLOT };

#define LONGEST_DAMAGE 8u /* a search looks past fewer bad blocks in a row than this */
#define MOST_BOOTS_BACK 1000

static enum result read_slot(const struct log *log, uint32_t slot, struct block *block) {
    enum result result = log->device.read(log->device.context, FIRST_SLOT + slot, block);
    if (result != RESULT_OK) return result;
    bool belongs = block_get(block, BLOCK_LOG) == log->id &&
                   block_get(block, BLOCK_SERIAL) % log->slots == slot;
    return belongs && block_is_whole(block) ? RESULT_OK : RESULT_NOTHING;
}

/* The first good block from the slot of `start` on, and before that of `end`. */
static enum result read_first(const struct log *log, uint32_t start, uint32_t end,
                              struct block *block) {
    enum result result = RESULT_NOTHING;
    for (uint32_t at = start; at < end && at - start < LONGEST_DAMAGE; at++)
        if ((result = read_slot(log, at % log->slots, block)) != RESULT_NOTHING) break;
    return result;
}

static uint32_t oldest(const struct log *log) {
    return log->head > log->slots ? log->head - log->slots : 0;
}

static enum result read_last_before(const struct log *log, uint32_t end, struct block *block) {
    enum result result = RESULT_NOTHING;
    for (uint32_t at = end; at > oldest(log) && end - at < LONGEST_DAMAGE; at--)
        if ((result = read_slot(log, (at - 1) % log->slots, block)) != RESULT_NOTHING) break;
    return result;
}

static enum result read_label(struct log *log, uint32_t fresh_id, struct block *block) {
    const struct device *device = &log->device;
    if (device->read(device->context, PERMISSION_BLOCK, block) != RESULT_OK) return RESULT_FAILED;
    for (size_t at = 0; at < sizeof LOG_PERMISSION - 1; at++)
        if (block->bytes[at] != (uint8_t)LOG_PERMISSION[at]) return RESULT_NOTHING;

    enum result result = device->read(device->context, LABEL_BLOCK, block);
    if (result == RESULT_FAILED) return result;
    if (result == RESULT_NOTHING || !block_is_whole(block)) {
        block_begin(block, 0, 0);
        block_set(block, BLOCK_LOG, fresh_id);
        block_seal(block);
        if (!device->write(device->context, LABEL_BLOCK, block)) return RESULT_FAILED;
    }
    log->id = block_get(block, BLOCK_LOG);
    return RESULT_OK;
}

/* Serial numbers rise from the first slot to the newest block. Then come older ones, or none. */
static enum result find_head(struct log *log, struct block *block) {
    for (uint32_t low = 0, high = log->slots; low < high;) {
        uint32_t middle = low ? low + (high - low) / 2 : 0;
        enum result result = read_first(log, middle, high, block);
        if (result == RESULT_FAILED) return result;
        if (result == RESULT_NOTHING || block_get(block, BLOCK_SERIAL) < log->head) {
            high = middle;
            continue;
        }
        log->head = block_get(block, BLOCK_SERIAL) + 1;
        log->last_boot = block_get(block, BLOCK_BOOT);
        log->last_boot_start = block_get(block, BLOCK_BOOT_START);
        low = (log->head - 1) % log->slots + 1;
    }
    return RESULT_OK;
}

enum result log_mount(struct log *log, struct device device, uint32_t fresh_id) {
    if (device.blocks < FIRST_SLOT + 2 * LONGEST_DAMAGE) return RESULT_FAILED;
    *log = (struct log){.device = device, .slots = device.blocks - FIRST_SLOT};
    struct block block;
    enum result result = read_label(log, fresh_id, &block);
    return result == RESULT_OK ? find_head(log, &block) : result;
}

bool log_append(struct log *log, struct block *block) {
    uint32_t boot = block_get(block, BLOCK_BOOT);
    uint32_t boot_start = boot == log->last_boot ? log->last_boot_start : log->head;
    block_set(block, BLOCK_LOG, log->id);
    block_set(block, BLOCK_SERIAL, log->head);
    block_set(block, BLOCK_BOOT_START, boot_start);
    block_seal(block);
    if (!log->device.write(log->device.context, FIRST_SLOT + log->head % log->slots, block))
        return false;
    log->head++;
    log->last_boot = boot;
    log->last_boot_start = boot_start;
    return true;
}

static enum result last_of_boot(const struct log *log, uint32_t boot, struct block *block) {
    uint32_t end = log->head;
    for (int boots = 0; boots < MOST_BOOTS_BACK; boots++) {
        enum result result = read_last_before(log, end, block);
        if (result != RESULT_OK || block_get(block, BLOCK_BOOT) == boot) return result;
        end = block_get(block, BLOCK_BOOT_START);
    }
    return RESULT_NOTHING;
}

static enum result search(const struct log *log, uint32_t boot, uint32_t sequence,
                          struct block *block) {
    enum result result = last_of_boot(log, boot, block);
    if (result != RESULT_OK) return result;
    if (block_get(block, BLOCK_END) <= sequence) return RESULT_NOTHING;

    uint32_t low = block_get(block, BLOCK_BOOT_START), high = block_get(block, BLOCK_SERIAL);
    if (low < oldest(log)) low = oldest(log);
    while (low < high) {
        struct block probe;
        uint32_t middle = low + (high - low) / 2;
        if ((result = read_first(log, middle, high, &probe)) == RESULT_FAILED) return result;
        if (result == RESULT_OK && block_get(&probe, BLOCK_END) <= sequence) {
            low = middle + 1;
            continue;
        }
        if (result == RESULT_OK) *block = probe;
        high = middle;
    }
    return RESULT_OK;
}

enum result log_find(struct log *log, uint32_t boot, uint32_t sequence, struct block *block) {
    enum result result = read_slot(log, log->likely % log->slots, block);
    if (result == RESULT_FAILED) return result;
    if (result != RESULT_OK || block_get(block, BLOCK_BOOT) != boot ||
        block_get(block, BLOCK_FIRST) > sequence || block_get(block, BLOCK_END) <= sequence)
        result = search(log, boot, sequence, block);
    if (result == RESULT_OK) log->likely = block_get(block, BLOCK_SERIAL) + 1;
    return result;
}

enum result log_before(const struct log *log, uint32_t boot, uint32_t current,
                       struct block *block) {
    if (boot == current && boot != log->last_boot) return read_last_before(log, log->head, block);
    enum result result = last_of_boot(log, boot, block);
    if (result != RESULT_OK) return result;
    return read_last_before(log, block_get(block, BLOCK_BOOT_START), block);
}
