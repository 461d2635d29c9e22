#include "tap/sd.h"

enum command {
    GO_IDLE = 0,
    CHECK_VOLTAGE = 8,
    SEND_CSD = 9,
    SEND_STATUS = 13,
    SET_BLOCK_LENGTH = 16,
    READ_BLOCK = 17,
    WRITE_BLOCK = 24,
    APP_START = 41,
    APP_FOLLOWS = 55,
    READ_OCR = 58,
    USE_CRC = 59,
};

enum { READY = 0, IDLE = 1, ILLEGAL = 4, ACCEPTED = 5, DATA_FOLLOWS = 0xFE, NO_ANSWER = 0xFF };

#define VOLTAGE_AND_PATTERN 0x1AAu
#define HIGH_CAPACITY (1u << 30)
#define START_MICROSECONDS 1000000u
#define READ_MICROSECONDS 200000u
#define WRITE_MICROSECONDS 600000u
#define READ_TRIES 3

static uint8_t crc7(const uint8_t *data, size_t size) {
    unsigned crc = 0;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x80 ? 0x12 : 0)) & 0xFF;
    }
    return (uint8_t)(crc | 1);
}

static uint16_t crc16(const uint8_t *data, size_t size) {
    unsigned crc = 0;
    while (size--) {
        crc ^= (unsigned)*data++ << 8;
        for (int bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0);
    }
    return (uint16_t)crc;
}

static uint8_t receive(void) { return board_card_exchange(0xFF); }

static uint32_t receive_number(size_t size) {
    uint32_t number = 0;
    while (size--) number = number << 8 | receive();
    return number;
}

static bool may_wait(const struct sd *sd, uint32_t since, uint32_t limit) {
    sd->meanwhile(sd->context);
    return board_microseconds() - since < limit;
}

static void release(void) {
    board_card_select(false);
    receive(); /* a card lets go of its output only at a clock edge */
}

static uint8_t command(const struct sd *sd, enum command index, uint32_t argument) {
    uint8_t bytes[6] = {(uint8_t)(0x40 | index)}, answer = NO_ANSWER;
    for (int at = 4; at; at--, argument >>= 8) bytes[at] = (uint8_t)argument;
    bytes[5] = crc7(bytes, 5);

    release();
    sd->meanwhile(sd->context);
    board_card_select(true);
    receive();
    for (size_t at = 0; at < sizeof bytes; at++) board_card_exchange(bytes[at]);
    for (int tries = 0; tries < 10 && answer & 0x80; tries++) answer = receive();
    return answer;
}

static enum result read_data(const struct sd *sd, enum command index, uint32_t argument,
                             uint8_t *data, size_t size) {
    if (command(sd, index, argument) != READY) return RESULT_FAILED;
    uint8_t token;
    for (uint32_t since = board_microseconds(); (token = receive()) == NO_ANSWER;)
        if (!may_wait(sd, since, READ_MICROSECONDS)) return RESULT_FAILED;
    if (token != DATA_FOLLOWS) return RESULT_NOTHING;
    for (size_t at = 0; at < size; at++) data[at] = receive();
    return receive_number(2) == crc16(data, size) ? RESULT_OK : RESULT_NOTHING;
}

static uint32_t address_of(const struct sd *sd, uint32_t number) {
    return sd->counts_in_blocks ? number : number * BLOCK_BYTES;
}

static enum result read_block(void *context, uint32_t number, struct block *block) {
    const struct sd *sd = context;
    enum result result = RESULT_NOTHING;
    for (int tries = 0; tries < READ_TRIES && result == RESULT_NOTHING; tries++)
        result = read_data(sd, READ_BLOCK, address_of(sd, number), block->bytes, BLOCK_BYTES);
    release();
    return result;
}

static bool write_data(const struct sd *sd, uint32_t address, const uint8_t *data) {
    uint16_t crc = crc16(data, BLOCK_BYTES);
    if (command(sd, WRITE_BLOCK, address) != READY) return false;
    receive();
    board_card_exchange(DATA_FOLLOWS);
    for (size_t at = 0; at < BLOCK_BYTES; at++) board_card_exchange(data[at]);
    board_card_exchange((uint8_t)(crc >> 8));
    board_card_exchange((uint8_t)crc);
    if ((receive() & 0x1F) != ACCEPTED) return false;

    for (uint32_t since = board_microseconds(); receive() != 0xFF;)
        if (!may_wait(sd, since, WRITE_MICROSECONDS)) return false;
    /* Only the status tells whether the accepted data was also programmed. */
    return command(sd, SEND_STATUS, 0) == READY && receive() == 0;
}

static bool write_block(void *context, uint32_t number, const struct block *block) {
    bool is_written = write_data(context, address_of(context, number), block->bytes);
    release();
    return is_written;
}

/* Bits as the specification numbers them: 127 comes first. */
static uint32_t csd_bits(const uint8_t *csd, int high, int low) {
    uint32_t value = 0;
    for (int bit = high; bit >= low; bit--) value = value << 1 | (csd[15 - bit / 8] >> bit % 8 & 1);
    return value;
}

static uint32_t blocks_by(const uint8_t *csd) {
    if (csd_bits(csd, 127, 126) == 1) return (csd_bits(csd, 69, 48) + 1) << 10;
    uint32_t shift = csd_bits(csd, 49, 47) + 2 + csd_bits(csd, 83, 80);
    if (csd_bits(csd, 127, 126) || shift < 9) return 0;
    return (csd_bits(csd, 73, 62) + 1) << (shift - 9);
}

static enum result start(struct sd *sd, uint32_t *blocks) {
    board_card_speed(false);
    for (int bytes = 0; bytes < 10; bytes++) release(); /* it needs 74 clocks to wake */
    for (int tries = 0; command(sd, GO_IDLE, 0) != IDLE; tries++)
        if (tries == 3) return RESULT_NOTHING;

    bool is_version_2 = !(command(sd, CHECK_VOLTAGE, VOLTAGE_AND_PATTERN) & ILLEGAL);
    if (is_version_2 && (receive_number(4) & 0xFFF) != VOLTAGE_AND_PATTERN) return RESULT_FAILED;
    if (command(sd, USE_CRC, 1) != IDLE) return RESULT_FAILED;
    for (uint32_t since = board_microseconds();;) {
        command(sd, APP_FOLLOWS, 0);
        if (command(sd, APP_START, is_version_2 ? HIGH_CAPACITY : 0) == READY) break;
        if (!may_wait(sd, since, START_MICROSECONDS)) return RESULT_FAILED;
    }

    if (command(sd, READ_OCR, 0) > IDLE) return RESULT_FAILED;
    sd->counts_in_blocks = receive_number(4) & HIGH_CAPACITY && is_version_2;
    if (!sd->counts_in_blocks && command(sd, SET_BLOCK_LENGTH, BLOCK_BYTES) != READY)
        return RESULT_FAILED;

    uint8_t csd[16];
    board_card_speed(true);
    if (read_data(sd, SEND_CSD, 0, csd, sizeof csd) != RESULT_OK) return RESULT_FAILED;
    *blocks = blocks_by(csd);
    return RESULT_OK;
}

enum result sd_open(struct sd *sd, struct device *device) {
    *device = (struct device){0, sd, read_block, write_block};
    enum result result = start(sd, &device->blocks);
    release();
    return result;
}
