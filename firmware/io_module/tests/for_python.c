/* tests/support/i2c.py owns each module's memory, so it must know how much that is. */
#include "io_module/module.h"

const size_t io_module_size = sizeof(io_module);
