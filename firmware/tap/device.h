/* A block device, as the log sees it. */
#ifndef TAP_DEVICE_H
#define TAP_DEVICE_H

#include "tap/block.h"

enum result {
    RESULT_OK,
    RESULT_NOTHING, /* the device works, but what was asked for is not there, or is damaged */
    RESULT_FAILED,
};

struct device {
    uint32_t blocks;
    void *context;
    enum result (*read)(void *context, uint32_t number, struct block *block);
    bool (*write)(void *context, uint32_t number, const struct block *block);
};

#endif
