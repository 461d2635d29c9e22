/* An SD, SDHC or SDXC card in SPI mode, with checksums on. Every wait has a limit. */
#ifndef TAP_SD_H
#define TAP_SD_H

#include "tap/device.h"

struct sd {
    /* Called before each command and all through each wait, so that the card holds nothing up. */
    void (*meanwhile)(void *context);
    void *context;
    bool counts_in_blocks;
};

/* RESULT_NOTHING if no card answers. */
enum result sd_open(struct sd *sd, struct device *device);

#endif
