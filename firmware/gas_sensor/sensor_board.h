/* A sensor board, answering its WirelessHART radio. It never speaks first, and needs no clock. */
#ifndef PITLAMP_SENSOR_BOARD_H
#define PITLAMP_SENSOR_BOARD_H

#include "gas_sensor/hart_frame.h"

#define SENSOR_FIRST_ANALOGUE 5u
#define SENSOR_FIRST_DIGITAL 9u
#define SENSOR_LAST_VARIABLE 12u
#define SENSOR_SPEED_38400 3u

struct sensor_hardware {
    void *context;
    hart_put *send;
    /* Variables 5 to 8. NaN says that there is no reading. */
    float (*analogue)(void *context, uint8_t variable);
    /* Variables 9 to 12. */
    uint32_t (*digital)(void *context, uint8_t variable);
    /* A value's four bytes, the first highest. A radio may repeat a write. If this is NULL,
       writes go unanswered. */
    void (*write)(void *context, uint8_t variable, uint32_t bits);
    /* The radio's code for the UART's top speed. */
    uint8_t top_speed;
};

/* Set `hardware`, and leave the rest zero. */
struct sensor_board {
    const struct sensor_hardware *hardware;
    struct hart_reader reader;
};

/* For each byte from the radio. A reply is sent before it returns. */
void sensor_board_hear(struct sensor_board *board, uint8_t byte);

#endif
