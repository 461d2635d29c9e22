/* What the tap's cores need of a board. Nothing here can send on the bus, and nothing waits. */
#ifndef TAP_BOARD_H
#define TAP_BOARD_H

#include <stdbool.h>
#include <stdint.h>

enum parity { PARITY_NONE, PARITY_EVEN, PARITY_ODD };

struct line {
    uint32_t baud;
    uint8_t parity;
    uint8_t stop_bits;
};

enum led { LED_HEARTBEAT = 1, LED_LINK = 2, LED_CARD = 4, LED_BUS = 8 };

/* The timer that also stamps the bus's bytes. It wraps. */
uint32_t board_microseconds(void);

void board_listen(struct line line);
void board_remember_line(struct line line);

/* Each is false if the UART has no byte, or no room for one. */
bool board_link_receive(uint8_t *byte);
bool board_link_send(uint8_t byte);

void board_card_select(bool is_selected);
void board_card_speed(bool is_fast);
uint8_t board_card_exchange(uint8_t byte);

void board_show(unsigned leds);
void board_feed_watchdog(void);

#endif
