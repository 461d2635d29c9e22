/* Pins, the two USARTs, SPI and the main loop. docs/firmware.md has the wiring. */
#include "tap/stm32f4/chip.h"
#include "tap/tap.h"

#define BUS USART2
#define LINK USART1
#define LINK_BAUD 921600u
#define ALL_LEDS 15u

enum { DRIVER_ENABLE = 1, BUS_RX = 3, CARD_SELECT, CARD_CLOCK, CARD_OUT, CARD_IN }; /* port A */
enum { LINK_TX = 6, LINK_RX };                                                      /* port B */

static struct tap tap;
static volatile uint8_t from_edge[256], from_edge_put, from_edge_taken;

static void set_field(reg *where, unsigned index, unsigned width, uint32_t value) {
    *where = (*where & ~((BIT(width) - 1) << index * width)) | value << index * width;
}

static void set_level(struct gpio *port, unsigned pin, bool is_high) {
    port->BSRR = BIT(is_high ? pin : pin + 16);
}

static void make_output(struct gpio *port, unsigned pin, bool is_high) {
    set_level(port, pin, is_high);
    set_field(&port->MODER, pin, 2, GPIO_OUTPUT);
}

static void connect(struct gpio *port, unsigned pin, uint32_t function) {
    set_field(&port->AFR[pin / 8], pin % 8, 4, function);
    set_field(&port->OSPEEDR, pin, 2, GPIO_FAST);
    set_field(&port->PUPDR, pin, 2, GPIO_PULL_UP);
    set_field(&port->MODER, pin, 2, GPIO_ALTERNATE);
}

/* The bus's transmit pin, PA2, is never connected to its USART. */
static void set_up_pins(void) {
    make_output(GPIOA, DRIVER_ENABLE, false);
    connect(GPIOA, BUS_RX, AF_USART);
    connect(GPIOB, LINK_TX, AF_USART);
    connect(GPIOB, LINK_RX, AF_USART);
    make_output(GPIOA, CARD_SELECT, true);
    for (unsigned pin = CARD_CLOCK; pin <= CARD_IN; pin++) connect(GPIOA, pin, AF_SPI1);
    for (unsigned pin = 0; BIT(pin) & ALL_LEDS; pin++) make_output(GPIOC, pin, false);
}

/* A receiver checks only the first stop bit, so their number matters only to the silence. */
void board_listen(struct line line) {
    uint32_t parity = line.parity == PARITY_NONE ? 0 : USART_CR1_PCE | USART_CR1_M;
    if (line.parity == PARITY_ODD) parity |= USART_CR1_PS;
    BUS->CR1 = 0;
    BUS->BRR = (APB1_HZ + line.baud / 2) / line.baud;
    BUS->CR1 = USART_CR1_UE | USART_CR1_RE | USART_CR1_RXNEIE | parity;
}

void on_bus_byte(void) {
    uint32_t stamp = TIM2->CNT, status = BUS->SR;
    if (!(status & (USART_SR_RXNE | USART_SR_ORE))) return;
    uint8_t byte = (uint8_t)BUS->DR, flags = 0; /* reading both clears the errors */
    if (status & USART_SR_PE) flags |= FRAME_PARITY;
    if (status & USART_SR_FE) flags |= FRAME_FRAMING;
    if (status & USART_SR_ORE) flags |= FRAME_OVERRUN;
    capture_byte(&tap.capture, byte, flags, stamp);
}

/* A byte with no room is dropped. Its message then fails the checksum, and is counted. */
void on_link_byte(void) {
    if (!(LINK->SR & (USART_SR_RXNE | USART_SR_ORE))) return;
    from_edge[from_edge_put] = (uint8_t)LINK->DR;
    if ((uint8_t)(from_edge_put + 1) != from_edge_taken) from_edge_put++;
}

bool board_link_receive(uint8_t *byte) {
    if (from_edge_taken == from_edge_put) return false;
    *byte = from_edge[from_edge_taken];
    from_edge_taken++;
    return true;
}

bool board_link_send(uint8_t byte) {
    if (!(LINK->SR & USART_SR_TXE)) return false;
    LINK->DR = byte;
    return true;
}

void board_card_select(bool is_selected) { set_level(GPIOA, CARD_SELECT, !is_selected); }

void board_card_speed(bool is_fast) {
    SPI1->CR1 &= ~SPI_CR1_SPE;
    SPI1->CR1 = SPI_CR1_MSTR | SPI_CR1_SSM | SPI_CR1_SSI |
                (is_fast ? SPI_CR1_BR_DIV4 : SPI_CR1_BR_DIV128);
    SPI1->CR1 |= SPI_CR1_SPE;
}

uint8_t board_card_exchange(uint8_t byte) {
    SPI1->DR = byte;
    return chip_await(&SPI1->SR, SPI_SR_RXNE) ? (uint8_t)SPI1->DR : 0xFF;
}

void board_show(unsigned leds) { GPIOC->BSRR = leds | (~leds & ALL_LEDS) << 16; }

void run(void) {
    uint8_t troubles = chip_start();
    set_up_pins();
    tap_start(&tap, chip_boot_id(), remembered_line(), troubles);
    LINK->BRR = (APB2_HZ + LINK_BAUD / 2) / LINK_BAUD;
    LINK->CR1 = USART_CR1_UE | USART_CR1_RE | USART_CR1_TE | USART_CR1_RXNEIE;
    NVIC_ISER[1] = BIT(USART1_IRQ - 32) | BIT(USART2_IRQ - 32);

    for (;;)
        if (!tap_step(&tap)) __asm__ volatile("wfi");
}
