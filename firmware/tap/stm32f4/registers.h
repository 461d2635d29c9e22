/* The registers that the tap uses, under the names of ST's reference manual. */
#ifndef TAP_REGISTERS_H
#define TAP_REGISTERS_H

#include <stdint.h>

typedef volatile uint32_t reg;
#define BIT(number) (1u << (number))

struct rcc {
    reg CR, PLLCFGR, CFGR, unused_0c[9];
    reg AHB1ENR, AHB2ENR, unused_38[2], APB1ENR, APB2ENR, unused_48[11], CSR;
};
#define RCC ((struct rcc *)0x40023800u)
#define RCC_CR_HSEON BIT(16)
#define RCC_CR_HSERDY BIT(17)
#define RCC_CR_PLLON BIT(24)
#define RCC_CR_PLLRDY BIT(25)
#define RCC_PLLCFGR_FIELDS 0x0F437FFFu
#define RCC_PLLCFGR_MNQ(m, n, q) ((m) | (n) << 6 | (q) << 24) /* and P is 2 */
#define RCC_PLLCFGR_SRC_HSE BIT(22)
#define RCC_CFGR_SW_PLL BIT(1)
#define RCC_CFGR_SWS_PLL BIT(3)
#define RCC_CFGR_PPRE1_DIV8 (6u << 10)
#define RCC_CFGR_PPRE2_DIV2 (4u << 13)
#define RCC_AHB1ENR_GPIOABC 7u
#define RCC_AHB2ENR_RNG BIT(6)
#define RCC_APB1ENR_TIM2 BIT(0)
#define RCC_APB1ENR_USART2 BIT(17)
#define RCC_APB2ENR_USART1 BIT(4)
#define RCC_APB2ENR_SPI1 BIT(12)
#define RCC_CSR_RMVF BIT(24)
#define RCC_CSR_IWDGRSTF BIT(29)

struct flash { reg ACR, KEYR, OPTKEYR, SR, CR; };
#define FLASH ((struct flash *)0x40023C00u)
#define FLASH_ACR_PRFTEN BIT(8)
#define FLASH_ACR_ICEN BIT(9)
#define FLASH_KEY1 0x45670123u
#define FLASH_KEY2 0xCDEF89ABu
#define FLASH_SR_ERRORS 0xF2u
#define FLASH_SR_BSY BIT(16)
#define FLASH_CR_PG BIT(0)
#define FLASH_CR_PSIZE_32 (2u << 8)
#define FLASH_CR_LOCK BIT(31)

struct gpio { reg MODER, OTYPER, OSPEEDR, PUPDR, IDR, ODR, BSRR, LCKR, AFR[2]; };
#define GPIOA ((struct gpio *)0x40020000u)
#define GPIOB ((struct gpio *)0x40020400u)
#define GPIOC ((struct gpio *)0x40020800u)
enum { GPIO_OUTPUT = 1, GPIO_ALTERNATE = 2, GPIO_FAST = 3, GPIO_PULL_UP = 1 };
enum { AF_SPI1 = 5, AF_USART = 7 };

struct usart { reg SR, DR, BRR, CR1, CR2; };
#define USART1 ((struct usart *)0x40011000u)
#define USART2 ((struct usart *)0x40004400u)
#define USART_SR_PE BIT(0)
#define USART_SR_FE BIT(1)
#define USART_SR_ORE BIT(3)
#define USART_SR_RXNE BIT(5)
#define USART_SR_TXE BIT(7)
#define USART_CR1_RE BIT(2)
#define USART_CR1_TE BIT(3)
#define USART_CR1_RXNEIE BIT(5)
#define USART_CR1_PS BIT(9)
#define USART_CR1_PCE BIT(10)
#define USART_CR1_M BIT(12)
#define USART_CR1_UE BIT(13)

struct spi { reg CR1, CR2, SR, DR; };
#define SPI1 ((struct spi *)0x40013000u)
#define SPI_CR1_MSTR BIT(2)
#define SPI_CR1_BR_DIV4 (1u << 3)
#define SPI_CR1_BR_DIV128 (6u << 3)
#define SPI_CR1_SPE BIT(6)
#define SPI_CR1_SSI BIT(8)
#define SPI_CR1_SSM BIT(9)
#define SPI_SR_RXNE BIT(0)

struct timer { reg CR1, CR2, SMCR, DIER, SR, EGR, CCMR1, CCMR2, CCER, CNT, PSC, ARR; };
#define TIM2 ((struct timer *)0x40000000u)
#define TIM_CR1_CEN BIT(0)
#define TIM_EGR_UG BIT(0)

struct iwdg { reg KR, PR, RLR; };
#define IWDG ((struct iwdg *)0x40003000u)
enum { IWDG_UNLOCK = 0x5555, IWDG_RELOAD = 0xAAAA, IWDG_START = 0xCCCC, IWDG_PR_DIV32 = 3 };

struct rng { reg CR, SR, DR; };
#define RNG ((struct rng *)0x50060800u)
#define RNG_CR_RNGEN BIT(2)
#define RNG_SR_DRDY BIT(0)

struct systick { reg CTRL, LOAD, VAL; };
#define SYSTICK ((struct systick *)0xE000E010u)
#define SYSTICK_INTERRUPT_AT_CORE_CLOCK 7u

#define NVIC_ISER ((reg *)0xE000E100u)
enum { USART1_IRQ = 37, USART2_IRQ = 38 };

#endif
